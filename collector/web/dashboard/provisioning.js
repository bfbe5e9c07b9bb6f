// The view of the provisioning plan, against today's assignment.

import {scaleOf} from '../shared/axes.js';
import {classGroups} from '../shared/curves.js';
import {el} from '../shared/dom.js';
import {chartOptions, figure} from '../shared/figure.js';
import {asBps, asBytes, asDuration, asPoints, asRate, counted, difference, signed, sumOf} from '../shared/format.js';
import {card, columns, note, tile, tiles} from '../shared/parts.js';
import {table} from '../shared/table.js';
import {colour} from '../shared/theme.js';

import {planView} from './plans.js';

const MAX_BARS = 16;
const NO_TODAY = 'To compare with what is in force, name its file as provision.today.';

const PROVISIONING = {
    title: 'Provisioning',
    purpose: 'The planner says which classes belong on which site, for the least midgress.',
    config: 'provision:\n  sites: sites.csv   # site,cache_bytes,capacity_bps\n' +
        '  today: today.csv   # class,site,share',
};

/**
 * Each site's load, by class, under an assignment.
 * @param {string} title
 * @param {Share[]} shares
 * @param {ProvisionPlan} plan
 */
function assignmentCard(title, shares, plan) {
    const classes = [...plan.classes].sort((a, b) => b.load_bps - a.load_bps);
    const loads = new Map(classes.map(c => [c.class, c.load_bps]));
    const sites =
        [...plan.sites].sort((a, b) => b.capacity_bps - a.capacity_bps).slice(0, MAX_BARS);
    const groups = classGroups([...loads.keys()]).map(group => {
        const own = shares.filter(share => group.names.has(share.class));
        const data = sites.map(
            ({site}) => sumOf(own, s => s.site === site ? s.share * (loads.get(s.class) ?? 0) : 0));
        return {...group, style: /** @type {const} */ ('area'), data};
    });
    function config() {
        const load = scaleOf({title: 'Load', format: asBps, fromZero: true}, {stacked: true});
        const scales = {
            x: {...load, suggestedMax: sites[0].capacity_bps},
            y: {stacked: true, grid: {display: false}, ticks: {autoSkip: false}},
        };
        const label = (/** @type {ChartItem} */ {datasetIndex: group, dataIndex: site}) =>
            `${groups[group].label}: ${asBps(groups[group].data[site])}`;
        const datasets = groups.map(
            ({data, tone}) => ({data, backgroundColor: colour(tone), maxBarThickness: 28}));
        return {
            type: 'bar',
            data: {labels: sites.map(({site}) => site), datasets},
            options: chartOptions(scales, {callbacks: {label}}, {indexAxis: 'y'}),
        };
    }
    const numbers = (/** @type {string} */ id) => table(id, [...sites.keys()], [
        {title: 'Site', value: i => sites[i].site},
        ...groups.map(({label,
            data}) => ({title: label, value: (/** @type {number} */ i) => data[i], format: asBps})),
    ]);
    return card(title,
        sites.length < plan.sites.length ? 'Load on the largest sites' : 'Load on each site',
        figure({title, tall: sites.length > 6}, groups, config, numbers));
}

/** @param {Share[]} today @param {Share[]} planned */
function sharesCard(today, planned) {
    /** @type {Map<string, {class: string, site: string, today: number, planned: number}>} */
    const pairs = new Map();
    for (const [side, shares] of /** @type {const} */ ([['today', today], ['planned', planned]])) {
        for (const share of shares) {
            const key = JSON.stringify([share.class, share.site]);
            pairs.set(
                key, {today: 0, planned: 0, ...pairs.get(key), ...share, [side]: share.share});
        }
    }
    return card('Shares', 'Of each class\'s URLs', table('shares', [...pairs.values()], [
        {title: 'Class', value: pair => pair.class},
        {title: 'Site', value: pair => pair.site},
        {title: 'Today', value: pair => pair.today, format: asRate},
        {title: 'Plan', value: pair => pair.planned, format: asRate},
        {title: 'Change', value: pair => pair.planned - pair.today, format: asPoints},
    ]));
}

/** @param {ProvisionPlan} plan */
function movesCard({moves}) {
    if (!moves?.length)
        return card('Moves', null, note('Nothing needs to move.'));
    return card('Moves', 'From today to the plan', table('moves', moves, [
        {title: 'Class', value: move => move.class},
        {title: 'From', value: move => move.from},
        {title: 'To', value: move => move.to},
        {title: 'Share', value: move => move.share, format: asRate},
        {title: 'Load', value: move => move.load_bps, format: asBps},
        {title: 'Refill', value: move => move.refill_bytes, format: asBytes},
    ]));
}

/** @param {ProvisionPlan} plan */
function sitesCard({sites}) {
    return card('Sites', 'Under the plan', table('sites', sites, [
        {title: 'Site', value: site => site.site},
        {title: 'Cache', value: site => site.cache_bytes, format: asBytes},
        {title: 'Of capacity', value: site => site.utilization, format: asRate},
        {title: 'Byte hits', value: site => site.byte_hit_rate, format: asRate},
        {title: 'Eviction age', value: site => site.eviction_age_s || null, format: asDuration},
        {title: 'Midgress', value: site => site.midgress_bps, format: asBps},
    ]));
}

/** @param {ProvisionPlan} plan */
function classGainsCard({classes}) {
    return card('Classes', 'Byte hit rates', table('planned-classes', classes, [
        {title: 'Class', value: c => c.class},
        {title: 'Load', value: c => c.load_bps, format: asBps},
        {title: 'Today', value: c => c.today_byte_hit_rate, format: asRate},
        {title: 'Plan', value: c => c.byte_hit_rate, format: asRate},
        {
            title: 'Change',
            value: c => difference(c.byte_hit_rate, c.today_byte_hit_rate),
            format: asPoints
        },
    ]));
}

/** @param {ProvisionPlan} plan */
function provisionTiles(plan) {
    const today = plan.comparison.find(row => row.assignment === 'today');
    const moves = plan.moves ?? [];
    const saved = signed(asBps)(difference(plan.midgress_bps, today?.midgress_bps));
    const refill = asBytes(sumOf(moves, move => move.refill_bytes));
    return tiles([
        tile('Midgress today', asBps(today?.midgress_bps), `${asRate(today?.miss_rate)} of bytes`),
        tile('Under the plan', asBps(plan.midgress_bps), `${asRate(plan.miss_rate)} of bytes`),
        tile('The plan saves', asRate(today?.saving), saved),
        tile('Load to move', asBps(sumOf(moves, move => move.load_bps)),
            `${counted(moves.length, 'move')}, ${refill} to refill`),
    ]);
}

/** @param {NonNullable<Plans['provision']>} record */
function provisionCards({plan, assignment, inputs: {today}}) {
    const todayCard =
        today ? assignmentCard('Today', today.shares, plan) : card('Today', null, note(NO_TODAY));
    return [
        provisionTiles(plan),
        columns(todayCard, assignmentCard('The plan', assignment.shares, plan)),
        card('In short', null, el('p', {}, plan.advice)),
        columns(sitesCard(plan), classGainsCard(plan)),
        columns(sharesCard(today?.shares ?? [], assignment.shares), today && movesCard(plan)),
    ];
}

export function provisioningView() {
    return planView('provision', PROVISIONING, provisionCards);
}
