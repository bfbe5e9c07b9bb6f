// The view of the provisioning plan, against today's assignment.

import {scaleOf} from '../shared/axes.js';
import {classGroups} from '../shared/curves.js';
import {el} from '../shared/dom.js';
import {chartOptions, figure} from '../shared/figure.js';
import {asBps, asBytes, asDuration, asPoints, asRate, asSpan, asTime, counted, difference, signed, sumOf} from '../shared/format.js';
import {card, columns, note, notice, sentence, shareBar, state, tile, tiles} from '../shared/parts.js';
import {table} from '../shared/table.js';
import {colour} from '../shared/theme.js';

import {ask} from './api.js';
import {planView} from './plans.js';

const MAX_BARS = 16;
const MAX_NAMED = 8;
/** A load of more than this share of a site's capacity is over it, and not just rounded. */
const OVER_CAPACITY = 1.001;
const SITES_NOTE = 'Under the plan. Loads are from the last run, and the rest from when the plan ' +
    'was made. A margin is what hot objects may add';
const NO_TODAY = 'To follow the fleet, name each site as its agent\'s --server or --pop, or give ' +
    'the assignment in force as provision.today.';

const PROVISIONING = {
    title: 'Provisioning',
    purpose: 'The planner says which classes belong on which site, for the least midgress.',
    config: 'provision:\n  sites: sites.csv   # site,cache_bytes,capacity_bps',
};

/**
 * What the plan is compared with: today's assignment, or if that is not known, the plan before it.
 * @typedef {{title: string, shares: Share[]|null, moves: Move[]}} Start
 */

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

/** @param {Start} start @param {Share[]} planned */
function sharesCard({title, shares: today}, planned) {
    /** @type {Map<string, {class: string, site: string, today: number, planned: number}>} */
    const pairs = new Map();
    for (const [side, shares] of /** @type {const} */ (
             [['today', today ?? []], ['planned', planned]])) {
        for (const share of shares) {
            const key = JSON.stringify([share.class, share.site]);
            pairs.set(
                key, {today: 0, planned: 0, ...pairs.get(key), ...share, [side]: share.share});
        }
    }
    return card('Shares', 'Of each class\'s URLs', table('shares', [...pairs.values()], [
        {title: 'Class', value: pair => pair.class},
        {title: 'Site', value: pair => pair.site},
        {title, value: pair => today ? pair.today : null, format: asRate},
        {title: 'Plan', value: pair => pair.planned, format: asRate},
        {
            title: 'Change',
            value: pair => today ? pair.planned - pair.today : null,
            format: asPoints
        },
    ]));
}

/** @param {Start} start */
function movesCard({title, moves}) {
    if (!moves.length)
        return card('Moves', null, note('Nothing needs to move.'));
    return card('Moves', `From ${title.toLowerCase()} to the plan`, table('moves', moves, [
        {title: 'Class', value: move => move.class},
        {title: 'From', value: move => move.from},
        {title: 'To', value: move => move.to},
        {title: 'Share', value: move => move.share, format: asRate},
        {title: 'Load', value: move => move.load_bps, format: asBps},
        {title: 'Refill', value: move => move.refill_bytes, format: asBytes},
    ]));
}

/** @param {SiteLoad} site */
function isOver(site) {
    return site.peak_utilization > OVER_CAPACITY;
}

/**
 * The plan's sites, with their loads on the traffic of the last run.
 * @param {ProvisionPlan} plan @param {Progress|null} now
 */
function sitesOf({sites}, now) {
    const loads = new Map(now?.last_run?.standing_sites?.map(load => [load.site, load]));
    return sites.map(site => ({...site, ...loads.get(site.site)}));
}

/** @param {ProvisionPlan['sites']} sites */
function overloadNotice(sites) {
    const over = sites.filter(isOver).sort((a, b) => b.peak_utilization - a.peak_utilization);
    const named = over.slice(0, MAX_NAMED).map(s => `${s.site} at ${asRate(s.peak_utilization)}`);
    const more = over.length > MAX_NAMED ? `, and ${over.length - MAX_NAMED} more` : '';
    return over.length > 0 &&
        notice('bad',
            `In the busiest hour this plan puts ${counted(over.length, 'site')} over capacity: ` +
                `${named.join(', ')}${more}.`);
}

/** @param {ProvisionPlan['sites']} sites */
function sitesCard(sites) {
    const peakCell = (/** @type {SiteLoad} */ site) => isOver(site)
        ? state('bad', `${asRate(site.peak_utilization)}, over`)
        : asRate(site.peak_utilization);
    const withMargin = (/** @type {typeof sites[0]} */ site) =>
        typeof site.peak_margin_bps === 'number'
        ? site.peak_utilization + site.peak_margin_bps / site.capacity_bps
        : null;
    return card('Sites', SITES_NOTE, table('sites', sites, [
        {title: 'Site', value: site => site.site},
        {title: 'Cache', value: site => site.cache_bytes, format: asBytes},
        {title: 'Capacity', value: site => site.capacity_bps, format: asBps},
        {title: 'Mean load', value: site => site.load_bps, format: asBps},
        {title: 'Margin', value: site => site.margin_bps, format: asBps},
        {title: 'Of capacity', value: site => site.utilization, format: asRate},
        {title: 'At peak', value: site => site.peak_utilization, format: asRate, cell: peakCell},
        {title: 'Peak with margin', value: withMargin, format: asRate},
        {title: 'Byte hits', value: site => site.byte_hit_rate, format: asRate},
        {title: 'Eviction age', value: site => site.eviction_age_s || null, format: asDuration},
        {title: 'Midgress', value: site => site.midgress_bps, format: asBps},
    ]));
}

/** @param {ProvisionPlan} plan */
function classGainsCard({classes}) {
    return card(
        'Classes', 'Byte hit rates, when the plan was made', table('planned-classes', classes, [
            {title: 'Class', value: c => c.class},
            {title: 'Load', value: c => c.load_bps, format: asBps},
            {title: 'Before', value: c => c.today_byte_hit_rate, format: asRate},
            {title: 'Plan', value: c => c.byte_hit_rate, format: asRate},
            {
                title: 'Change',
                value: c => difference(c.byte_hit_rate, c.today_byte_hit_rate),
                format: asPoints
            },
        ]));
}

/** @param {Progress|null} now */
function midgressTiles(now) {
    const run = now?.last_run;
    const planned = run?.standing_midgress_bps;
    const today = !now?.source ? null : now.moves?.length ? run?.today_midgress_bps : planned;
    const ofBytes = (/** @type {Maybe} */ bps) =>
        run && typeof bps === 'number' ? `${asRate(bps / run.load_bps)} of bytes` : 'Not known';
    const change = difference(planned, today);
    return [
        tile('Midgress today', asBps(today), ofBytes(today)),
        tile('Under the plan', asBps(planned), ofBytes(planned)),
        tile('The plan saves', asRate(today ? 1 - Number(planned) / today : null),
            signed(asBps)(change)),
    ];
}

/** @param {Start} start @param {ProvisionPlan['sites']} sites @param {Progress|null} now */
function provisionTiles({shares, moves}, sites, now) {
    const refill = asBytes(sumOf(moves, move => move.refill_bytes));
    const fullest = sites.reduce((a, b) => b.peak_utilization > a.peak_utilization ? b : a);
    return tiles([
        ...midgressTiles(now),
        tile('Load to move', asBps(shares && sumOf(moves, move => move.load_bps)),
            shares ? `${counted(moves.length, 'move')}, ${refill} to refill` : 'Not known'),
        tile('Fullest at peak', asRate(fullest.peak_utilization), fullest.site,
            isOver(fullest) && 'bad'),
    ]);
}

/** @param {Move[]} moves that are left @param {Maybe} progress */
function progressSentence(moves, progress) {
    if (!moves.length)
        return 'The plan is in force.';
    const left = `${asBps(sumOf(moves, move => move.load_bps))} is still to move.`;
    return typeof progress === 'number' ? `${asRate(progress)} of the way to the plan. ${left}`
                                        : left;
}

/** @param {Progress|null} now */
function progressCard(now) {
    if (!now?.moves || !now.last_run)
        return card('Progress', null, note(`Today's assignment is not known. ${NO_TODAY}`));
    const source = now.source === 'file'
        ? 'Today is as provision.today has it. After a change to that file, send SIGHUP.'
        : `Today is what the servers sent from ${asSpan(now.since, now.until)}.`;
    const run = `The midgress above and the loads under Sites are from the run at ` +
        `${asTime(now.last_run.time)} UTC. Other figures are from when the plan was made.`;
    return card('Progress', null,
        el('p', {id: 'progress'}, progressSentence(now.moves, now.progress)),
        typeof now.progress === 'number' && shareBar(now.progress, 'Progress towards the plan'),
        note(`${source} ${run}`));
}

/** @param {NonNullable<Plans['provision']>} record @param {Progress} progress */
function provisionCards({id, plan, assignment, inputs}, progress) {
    // A plan may have been put forward between the two answers.
    const now = progress.plan_id === id ? progress : null;
    /** @type {Start} */
    const start = now?.today && now.moves
        ? {title: 'Today', shares: now.today.shares, moves: now.moves}
        : {title: 'The plan before', shares: inputs.today?.shares ?? null, moves: plan.moves ?? []};
    const sites = sitesOf(plan, now);
    // The advice lists the moves as they were, so it goes once any has been made.
    const isUntouched = !now?.progress;
    return [
        overloadNotice(sites),
        ...progress.warnings.filter(warning => !plan.warnings.includes(warning))
            .map(warning => notice('warn', sentence(warning))),
        provisionTiles(start, sites, now),
        columns(progressCard(now),
            isUntouched && card('In short', 'When the plan was made', el('p', {}, plan.advice))),
        columns(start.shares && assignmentCard(start.title, start.shares, plan),
            assignmentCard('The plan', assignment.shares, plan)),
        sitesCard(sites),
        columns(sharesCard(start, assignment.shares), start.shares && movesCard(start)),
        classGainsCard(plan),
    ];
}

export async function provisioningView() {
    const progress = await ask('plans/provision/progress');
    return planView('provision', PROVISIONING, record => provisionCards(record, progress));
}
