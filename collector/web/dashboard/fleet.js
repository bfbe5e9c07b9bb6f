// The fleet, a POP or a server: how it stands, how it has gone, and what it is made of.

import {causeText, subjectOf} from '../shared/alerts.js';
import {asBps, asBytes, asCount, asDuration, asPoints, asRate, asTime, counted, difference} from '../shared/format.js';
import {card, empty, heading, notice, state, tiles} from '../shared/parts.js';
import {bpsOf, seriesCards} from '../shared/series.js';
import {table} from '../shared/table.js';

import {link, nameOf, rangeAndWeight, rangeOf, weightOf} from './address.js';
import {agentsTable, HEALTH_COLUMN, SERVER_COLUMN} from './agents.js';
import {ask} from './api.js';
import {agentsText, askAgents, healthOfAll, healthState, noAgents} from './health.js';

const MOST_NOTICES = 3;

/** @param {Params} params */
function trail({pop, server}) {
    if (server)
        return [link('fleet', {}, 'Fleet'), pop && ' / ', pop && link('fleet', {pop}, pop), ` / ${server}`];
    return pop ? [link('fleet', {}, 'Fleet'), ` / ${pop}`] : ['Fleet'];
}

/** @param {Alert[]} firing @param {Params} where */
function alertNotices(firing, where) {
    const shown = firing.length > MOST_NOTICES ? firing.slice(0, MOST_NOTICES - 1) : firing;
    return [
        ...shown.map(alert => notice(
                         'bad', link('alerts', {id: alert.id}, subjectOf(alert)),
                         `: ${causeText(alert.cause).toLowerCase()}, since ${asTime(alert.since)} UTC.`,
                         Boolean(alert.extra_midgress_bps) &&
                             ` It costs ${asBps(alert.extra_midgress_bps)} of extra midgress.`)),
        firing.length > shown.length &&
            notice('bad', link('alerts', where, counted(firing.length - shown.length, 'more alert'))),
    ];
}

/** @param {SeriesPoint} now @param {import('./health.js').Agent[]} agents */
function fleetTiles(now, agents) {
    /** @param {string} label @param {Weight} weight */
    function rateTile(label, weight) {
        const observed = now[`observed_${weight}_hit_rate`];
        const predicted = now[`predicted_${weight}_hit_rate`];
        const detail = observed === null ? 'predicted' : `observed; ${asRate(predicted)} predicted`;
        return {label, value: asRate(observed ?? predicted), detail};
    }
    const midgressBytes = now.observed_midgress_bytes ?? now.predicted_midgress_bytes;
    const health = healthOfAll(agents);
    return tiles([
        rateTile('Byte hit rate', 'byte'),
        rateTile('Request hit rate', 'request'),
        {
            label: 'Midgress',
            value: asBps(bpsOf(midgressBytes, now.seconds)),
            detail: `of ${asBps(bpsOf(now.bytes, now.seconds))} served`,
        },
        {
            label: 'Eviction age',
            value: asDuration(now.eviction_age_s),
            detail: `in ${asBytes(now.cache_bytes)} of cache`,
        },
        {label: 'Agents', value: health.text, mood: health.mood, detail: link('agents', {}, 'Every agent')},
    ]);
}

/**
 * @param {Weight} weight
 * @param {(place: Summary & {pop: string, server?: string}) => number} firing
 * @returns {import('../shared/table.js').Column<Summary & {pop: string}>[]}
 */
function summaryColumns(weight, firing) {
    const observed = (/** @type {Summary} */ s) => s[`observed_${weight}_hit_rate`];
    const predicted = (/** @type {Summary} */ s) => s[`predicted_${weight}_hit_rate`];
    return [
        {title: 'Alerts', value: firing, cell: s => firing(s) ? state('bad', `${firing(s)} firing`) : '–'},
        {title: `Observed ${weight} hits`, value: observed, format: asRate},
        {title: 'Predicted', value: predicted, format: asRate},
        {title: 'Gap', value: s => difference(observed(s), predicted(s)), format: asPoints},
        {title: 'Eviction age', value: s => s.eviction_age_s, format: asDuration},
        {title: 'Served', value: s => s.bytes, format: asBytes},
        {title: 'Midgress', value: s => s.observed_midgress_bytes ?? s.predicted_midgress_bytes, format: asBytes},
        {title: 'Cache', value: s => s.cache_bytes, format: asBytes},
    ];
}

/**
 * @param {Params} params
 * @param {Pop[]} pops
 * @param {import('./health.js').Agent[]} agents
 * @param {Alert[]} alerts those that fire
 */
function membersCard(params, pops, agents, alerts) {
    if (params.server)
        return card('Its agent', null, agentsTable(agents));
    /** @param {{pop: string, server?: string}} place */
    const firing = ({pop, server}) =>
        alerts.filter(a => a.pop === pop && (!server || (a.server ?? server) === server)).length;
    const summary = summaryColumns(weightOf(params), firing);
    if (params.pop)
        return card('Servers', 'The last hour', table('servers', agents, [SERVER_COLUMN, HEALTH_COLUMN, ...summary]));
    const rows = pops.map(p => ({...p, health: healthOfAll(agents.filter(a => a.pop === p.pop))}))
                     .sort((a, b) => firing(b) - firing(a) || b.bytes - a.bytes);
    return card('POPs', 'The last hour', table('pops', rows, [
                    {title: 'POP', value: p => p.pop, cell: ({pop}) => link('fleet', {pop}, nameOf(pop))},
                    {title: 'Servers', value: p => p.servers, format: asCount},
                    {title: 'Agents', value: p => p.health.mood, cell: p => healthState(p.health)},
                    ...summary,
                ]));
}

/** @param {Params} params */
export async function fleetView(params) {
    const where = {pop: params.pop, server: params.server};
    const [series, agents, {pops}, {alerts}] = await Promise.all([
        ask('series', {...where, last: rangeOf(params)}),
        askAgents(where),
        ask('pops'),
        ask('alerts', {...where, limit: '1000'}),
    ]);
    if (!agents.length)
        return [heading(trail(params), ''), noAgents(where)];
    const firing = alerts.filter(alert => alert.state === 'firing');
    const members = membersCard(params, pops, agents, firing);
    const controls = rangeAndWeight(params);
    if (!series.points.length) {
        return [
            heading(trail(params), agentsText(agents), ...controls),
            empty('No traffic in this time', 'Choose a longer one, or see below what its agents say.'),
            members,
        ];
    }
    // The newest window may still lack servers, and would then read as a fall in traffic.
    const [before, newest] = [series.points.at(-2), series.points[series.points.length - 1]];
    const now = before && before.servers > newest.servers ? before : newest;
    const span = `the ${asDuration(now.seconds)} to ${asTime(now.time + now.seconds)} UTC`;
    return [
        heading(trail(params), `${agentsText(agents)}. Figures are for ${span}.`, ...controls),
        ...alertNotices(firing, where),
        fleetTiles(now, agents),
        ...seriesCards(series, weightOf(params), alerts),
        members,
    ];
}
