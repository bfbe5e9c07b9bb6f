// The fleet, a POP or a server: how it stands, how it has gone, and what it is made of.

import {causeText, concerns, firingOf, subjectOf} from '../shared/alerts.js';
import {el} from '../shared/dom.js';
import {asBps, asBytes, asCount, asDuration, asPoints, asRate, asTime, counted, difference} from '../shared/format.js';
import {changeMarks, changesCard, modelsCard} from '../shared/models.js';
import {card, empty, heading, note, notice, state, tile, tiles} from '../shared/parts.js';
import {bpsOf, seriesCards} from '../shared/series.js';
import {table} from '../shared/table.js';

import {link, nameOf, timeAndWeight, timeOf, weightOf} from './address.js';
import {agentsTable, HEALTH_COLUMN, SERVER_COLUMN} from './agents.js';
import {ask} from './api.js';
import {agentsText, askAgents, healthOfAll, healthState, noAgents, versionsText} from './health.js';

const MAX_NOTICES = 3;

/** @param {Params} params */
function breadcrumbs({pop, server}) {
    const above =
        pop !== undefined && server !== undefined ? [' / ', link('fleet', {pop}, nameOf(pop))] : [];
    const place = server ?? pop;
    return place === undefined ? ['Fleet']
                               : [link('fleet', {}, 'Fleet'), ...above, ` / ${nameOf(place)}`];
}

/** @param {Alert} alert */
function alertLine(alert) {
    const cost = alert.extra_midgress_bps;
    return el('p', {}, link('alerts', {id: alert.id}, subjectOf(alert)),
        `: ${causeText(alert.cause).toLowerCase()}, since ${asTime(alert.since)} UTC.`,
        !!cost && ` It costs ${asBps(cost)} of extra midgress.`);
}

/** @param {Alert[]} firing at least one @param {Params} where */
function alertsNotice(firing, where) {
    const more = firing.length - MAX_NOTICES;
    return notice('bad', ...firing.slice(0, MAX_NOTICES).map(alertLine),
        more > 0 && el('p', {}, link('alerts', where, counted(more, 'more alert'))));
}

/** @param {number} count */
function firingState(count) {
    return count ? state('bad', `${count} firing`) : '–';
}

/** @param {Summary} summary */
function midgressBytesOf(summary) {
    return summary.observed_midgress_bytes ?? summary.predicted_midgress_bytes;
}

/**
 * The newest point that has every server, and more than the first moments of its time.
 * @param {SeriesPoint[]} points
 */
function latestPoint(points) {
    const whole = points.filter(point => !point.partial);
    const filled = whole.filter(point => point.covered_s >= Math.min(point.seconds / 10, 60));
    return filled.at(-1) ?? whole.at(-1) ?? points[0];
}

/** @param {SeriesPoint} now @param {import('./health.js').Agent[]} agents */
function fleetTiles(now, agents) {
    /** @param {string} label @param {Weight} weight */
    function rateTile(label, weight) {
        const observed = now[`observed_${weight}_hit_rate`];
        const predicted = now[`predicted_${weight}_hit_rate`];
        const detail = observed === null ? 'predicted' : `observed; ${asRate(predicted)} predicted`;
        const share = now.predicted_share ?? 0;
        const part = share > 0 && share < 1 ? ` for ${asRate(share)} of the bytes` : '';
        return tile(label, asRate(observed ?? predicted), detail + part);
    }
    const midgress = asBps(bpsOf(midgressBytesOf(now), now.covered_s));
    const health = healthOfAll(agents);
    return tiles([
        rateTile('Byte hit rate', 'byte'),
        rateTile('Request hit rate', 'request'),
        tile('Midgress', midgress, `of ${asBps(bpsOf(now.bytes, now.covered_s))} served`),
        tile('Eviction age', asDuration(now.eviction_age_s),
            `in ${asBytes(now.cache_bytes)} of cache`),
        tile('Agents', health.text, link('agents', {}, 'Every agent'), health.level),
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
    const sized = (/** @type {Summary} */ s) => s[`sized_${weight}_hit_rate`];
    return [
        {title: 'Alerts', value: firing, cell: s => firingState(firing(s))},
        {title: `Observed ${weight} hits`, value: observed, format: asRate},
        {title: 'Predicted', value: predicted, format: asRate},
        {title: 'Gap', value: s => difference(sized(s), predicted(s)), format: asPoints},
        {title: 'Eviction age', value: s => s.eviction_age_s, format: asDuration},
        {title: 'Served', value: s => s.bytes, format: asBytes},
        {title: 'Midgress', value: midgressBytesOf, format: asBytes},
        {title: 'Cache', value: s => s.cache_bytes, format: asBytes},
    ];
}

/**
 * @param {Params} params
 * @param {Pop[]} pops
 * @param {import('./health.js').Agent[]} agents
 * @param {Alert[]} alerts those that fire
 * @param {Server[]} [fixed] the servers' figures for a fixed time, which `pops` are for too
 */
function membersCard(params, pops, agents, alerts, fixed) {
    if (params.server !== undefined)
        return card('Its agent', null, agentsTable(agents));
    /** @param {{pop: string, server?: string}} place */
    const firing = ({pop, server}) =>
        alerts.filter(a => a.pop === pop && (!server || concerns(a, server))).length;
    const summary = summaryColumns(weightOf(params), firing);
    const span = fixed ? 'Figures for the chosen time' : 'The last hour';
    if (params.pop !== undefined || pops.length === 1) {
        const servers = agents.map(a => ({
            ...a,
            ...fixed?.find(s => s.server === a.server && s.shard === a.shard),
            health: a.health
        }));
        return card(
            'Servers', span, table('servers', servers, [SERVER_COLUMN, HEALTH_COLUMN, ...summary]));
    }
    const rows = pops.map(p => ({...p, health: healthOfAll(agents.filter(a => a.pop === p.pop))}))
                     .sort((a, b) => firing(b) - firing(a) || b.bytes - a.bytes);
    return card('POPs', span, table('pops', rows, [
        {title: 'POP', value: p => p.pop, cell: ({pop}) => link('fleet', {pop}, nameOf(pop))},
        {title: 'Servers', value: p => p.servers, format: asCount},
        {title: 'Agents', value: p => p.health.level, cell: p => healthState(p.health)},
        ...summary,
    ]));
}

/** @param {Params} params */
export async function fleetView(params) {
    const where = {pop: params.pop, server: params.server};
    const fixed = params.since || params.until ? timeOf(params) : undefined;
    const {pops} = await ask('pops', fixed);
    // A view of several POPs lists no server, so it needs only their health.
    const brief = where.pop === undefined && where.server === undefined && pops.length > 1;
    const [series, agents, {alerts}, models, status, then] = await Promise.all([
        ask('series', {...where, ...timeOf(params)}),
        askAgents(where, brief ? {brief: 'true', last: '15m'} : {}),
        ask('alerts', {...where, limit: '1000'}),
        ask('models', {...where, ...timeOf(params), brief: brief ? 'true' : undefined}),
        ask('status'),
        brief ? undefined : fixed && ask('servers', {...where, ...fixed}),
    ]);
    if (!agents.length)
        return [heading(breadcrumbs(params), ''), noAgents(where)];
    const firing = firingOf(alerts);
    const members = membersCard(params, pops, agents, firing, then?.servers);
    const controls = timeAndWeight(params);
    if (!series.points.length) {
        return [
            heading(breadcrumbs(params), agentsText(agents), ...controls),
            empty('No traffic in this time',
                'Choose a longer one, or see below what its agents say.'),
            members,
        ];
    }
    const now = latestPoint(series.points);
    const span = `the ${asDuration(now.seconds)} to ${asTime(now.time + now.seconds)} UTC`;
    return [
        heading(
            breadcrumbs(params), `${agentsText(agents)}. Figures are for ${span}.`, ...controls),
        firing.length > 0 && alertsNotice(firing, where),
        fleetTiles(now, agents),
        ...seriesCards(series, weightOf(params), alerts, changeMarks(models)),
        members,
        changesCard(models, SERVER_COLUMN),
        modelsCard(models, SERVER_COLUMN, agents.length),
        note(versionsText(agents, status)),
    ];
}
