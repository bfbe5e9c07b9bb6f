// The view of drift alerts: those that fire, with their causes, and those that are over.

import {alertCard, alertState, causeText, firingOf, subjectOf, weightOfAlert} from '../shared/alerts.js';
import {asBps, asCount, asDuration, asTime, DAY_S, difference} from '../shared/format.js';
import {card, chooser, empty, heading, note} from '../shared/parts.js';
import {seriesCards} from '../shared/series.js';
import {table} from '../shared/table.js';

import {go, link, nameOf, placeChooser, timeText} from './address.js';
import {ask} from './api.js';
import {namedOptions} from './cache.js';

const MAX_CARDS = 10;
const CONTEXT_S = 2 * DAY_S;  // that a single alert's charts show before it, and after
const QUIET_CURE =
    'Each hour is compared with the same hour of earlier days. To be woken, give the collector:';

/**
 * The time of an alert that is over. One that fires is about today, so it has no fixed time.
 * @param {Alert} alert
 * @param {number} beforeS
 * @returns {Params}
 */
function timeOfAlert({since, resolved}, beforeS) {
    return resolved ? {since: timeText(since - beforeS), until: timeText(resolved)}
                    : {since: '', until: ''};
}

/** @param {Alert} alert @param {boolean} alone */
function linkedAlertCard(alert, alone) {
    const where = {pop: alert.pop, server: alert.server ?? undefined, ...timeOfAlert(alert, 0)};
    const size = alert.restore_bytes && String(Math.round(alert.restore_bytes));
    return alertCard(alert, !alone && link('alerts', {id: alert.id}, 'Around that time'),
        link('fleet', {...where, ...timeOfAlert(alert, DAY_S)},
            `Open ${nameOf(alert.server ?? alert.pop)}`),
        alert.kind !== 'agent' && link('curves', {...where, class: alert.class}, 'Its curves'),
        !!size && link('what-if', {...where, size}, 'Try that size'));
}

/** @param {Alert[]} alerts */
function alertsTable(alerts) {
    return table('alerts', alerts, [
        {title: 'What', value: subjectOf, cell: a => link('alerts', {id: a.id}, subjectOf(a))},
        {title: 'Cause', value: a => causeText(a.cause)},
        {title: 'State', value: a => a.state, cell: alertState},
        {title: 'Since, UTC', value: a => a.since, format: asTime},
        {title: 'Lasted', value: a => difference(a.resolved, a.since), format: asDuration},
        {title: 'Extra midgress', value: a => a.extra_midgress_bps, format: asBps},
    ]);
}

/** @param {string} id */
async function oneAlertView(id) {
    const {alerts: [alert]} = await ask('alerts', {id});
    const title =
        heading([link('alerts', {}, 'Alerts'), ` / ${alert ? subjectOf(alert) : id}`], '');
    if (!alert)
        return [title, empty('There is no such alert', 'They are kept for 90 days. See the list.')];
    const series = await ask('series', {
        pop: alert.pop,
        server: alert.server ?? undefined,
        since: String(Math.max(1, alert.since - CONTEXT_S)),
        until: alert.resolved ? String(alert.resolved + CONTEXT_S) : undefined,
    });
    return [
        title,
        linkedAlertCard(alert, true),
        ...series.points.length ? seriesCards(series, weightOfAlert(alert), [alert]) : [],
    ];
}

/** @param {number} total that match @param {number} firing in the whole fleet */
function noMatchCard(total, firing) {
    const box = empty(total ? 'No alert that matches is firing' : 'No alert matches',
        `The list is filtered. The whole fleet has ${asCount(firing)} firing.`);
    box.append(link('alerts', {}, 'Show every alert'));
    return box;
}

/** @param {Params} params */
export async function alertsView({id, pop, server, kind}) {
    if (id)
        return oneAlertView(id);
    const [{alerts, total, firing}, {pops}, {drift}] = await Promise.all(
        [ask('alerts', {pop, server, kind, limit: '1000'}), ask('pops'), ask('status')]);
    const kinds = namedOptions(['traffic', 'neighbour', 'cache', 'agent']);
    const title = heading(['Alerts'],
        `${asCount(firing)} firing and ${asCount(total - firing)} resolved` +
            (server ? ` on ${server}` : ''),
        placeChooser('pop', [undefined, ...pops.map(p => p.pop)], pop,
            name => go({pop: name, server: undefined})),
        chooser('kind', 'Kind', [['', 'all'], ...kinds], kind ?? '', value => go({kind: value})));
    const filtered = pop !== undefined || server !== undefined || !!kind;
    const carded = firingOf(alerts).slice(0, MAX_CARDS);
    const listed = alerts.filter(alert => !carded.includes(alert));
    return [
        title,
        drift.learning && note(drift.learning),
        !firing && filtered && noMatchCard(total, drift.firing),
        !firing && !filtered &&
            empty('No alert is firing', QUIET_CURE,
                '--alert-webhook http://127.0.0.1:9093/api/v2/alerts'),
        ...carded.map(alert => linkedAlertCard(alert, false)),
        listed.length > 0 &&
            card(firing > carded.length ? 'The others' : 'Resolved', null, alertsTable(listed)),
    ];
}
