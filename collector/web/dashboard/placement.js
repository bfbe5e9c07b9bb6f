// The view of where forward caches pay.

import {el} from '../shared/dom.js';
import {asBps, asBytes, asCount, asRate, asUsd, counted} from '../shared/format.js';
import {lineChart, lineOf} from '../shared/lines.js';
import {card, columns, note, notice, tile, tiles} from '../shared/parts.js';
import {table} from '../shared/table.js';

import {planView} from './plans.js';

const PLACEMENT = {
    title: 'Placement',
    purpose: 'The planner says where a forward cache saves more than its servers cost.',
    config: 'place:\n  pops: pops.csv         # pop,latitude,longitude\n' +
        '  ingress: ingress.csv   # class,ingress,transit',
    showsHeld: true,  // a held plan's dollars are those of today's prices and traffic
};

const PRICE = new Intl.NumberFormat('en-US', {maximumSignificantDigits: 8});

/** @type {Record<string, string>} */
const PLAN_NAMES = {
    exact: 'The best plan',
    greedy: 'The greedy plan',
    everywhere: 'Cache everywhere',
    nowhere: 'Cache nowhere',
};

/** @param {PlacePlan} plan */
function benefitCard({by_servers: points, servers}) {
    const title = 'Net benefit a month, by servers';
    return card(title, null, lineChart({
        title: 'Net benefit',
        x: {title: 'Servers', titled: true, format: asCount, whole: true},
        y: {title: 'Net benefit', format: asUsd},
        xs: points.map(point => point.servers),
        lines: [
            lineOf(PLAN_NAMES.exact, 'tone-0', points.map(point => point.net_benefit_usd)),
            lineOf(PLAN_NAMES.greedy, 'tone-7', points.map(point => point.greedy_usd), 'dashed'),
        ],
        marks: [{x: servers, label: `The plan, ${counted(servers, 'server')}`}],
        tall: true,
    }));
}

/** @param {PlacePlan} plan */
function costsCard(plan) {
    const costs = table('costs', plan.comparison, [
        {title: 'Plan', value: row => PLAN_NAMES[row.plan] ?? row.plan},
        {title: 'Servers', value: row => row.servers, format: asCount},
        {title: 'Backbone', value: row => row.backbone_usd, format: asUsd},
        {title: 'Transit', value: row => row.transit_usd, format: asUsd},
        {title: 'Server cost', value: row => row.server_usd, format: asUsd},
        {title: 'Net benefit', value: row => row.net_benefit_usd, format: asUsd},
    ]);
    return card('A month\'s costs', null, costs, el('p', {}, plan.advice));
}

/** @param {PlacePlan} plan */
function placedPopsCard({pops}) {
    return card('At each POP', null, table('placed-pops', pops, [
        {title: 'POP', value: pop => pop.pop},
        {title: 'Servers', value: pop => pop.servers, format: asCount},
        {title: 'Bound by', value: pop => pop.bound_by || null},
        {title: 'Load', value: pop => pop.load_bps, format: asBps},
        {title: 'Cached', value: pop => pop.coverage, format: asRate},
        {title: 'Net benefit', value: pop => pop.net_benefit_usd, format: asUsd},
    ]));
}

/** @param {PlacePlan} plan */
function placedPairsCard({placement}) {
    if (!placement.length)
        return card('What to cache', null, note('At these prices no cache pays.'));
    return card('What to cache', null, table('placed', placement, [
        {title: 'POP', value: pair => pair.pop},
        {title: 'Source', value: pair => pair.source},
        {title: 'Load', value: pair => pair.load_bps, format: asBps},
        {title: 'Byte hits', value: pair => pair.byte_hit_rate, format: asRate},
        {title: 'Disk', value: pair => pair.disk_bytes, format: asBytes},
        {title: 'Saves', value: pair => pair.saving_usd, format: asUsd},
    ]));
}

/** @param {PlacePlan} plan */
function pricesCard({prices}) {
    const asPrice = (/** @type {number} */ usd) => `$${PRICE.format(usd)}`;
    const server = `${asBps(prices.server_bps)} and ${asBytes(prices.server_bytes)}`;
    return card('Prices, a month', 'Set under "place" in the collector\'s config', tiles([
        tile('Backbone', asPrice(prices.backbone_usd), '1 Mbps over 1,000 miles'),
        tile('Transit', asPrice(prices.transit_usd), '1 Mbps from a provider'),
        tile('A server', asPrice(prices.server_usd), server),
        prices.max_servers !== null &&
            tile('The budget buys', counted(prices.max_servers, 'server')),
    ]));
}

/** @param {PlanRecord<PlacePlan>} held @param {PlanRecord<PlacePlan>} standing */
function heldNotice({difference, standing_value}, {id, plan}) {
    return difference.length > 0 &&
        notice('warn',
            `Below is the best plan of today, which gains too little to be put forward. It ` +
                `differs at ${counted(difference.length, 'POP')} from `,
            el('a', {href: `v1/plans/${id}`}, 'the standing plan'),
            `, whose net benefit with ${counted(plan.servers, 'server')} is now ` +
                `${asUsd(standing_value)} a month.`);
}

/** @param {PlanRecord<PlacePlan>} record @param {PlanRecord<PlacePlan>} standing */
function placementCards(record, standing) {
    const {plan} = record;
    const pops = counted(plan.pops.filter(pop => pop.servers).length, 'POP');
    return [
        record !== standing && heldNotice(record, standing),
        tiles([
            tile('Net benefit', asUsd(plan.net_benefit_usd), 'a month, over no cache'),
            tile('Saved', asUsd(plan.saving_usd), 'a month, in backbone and transit'),
            tile('Servers', asCount(plan.servers), `in ${pops}`),
            tile('Coverage', asRate(plan.coverage), 'of the load goes through a cache'),
        ]),
        pricesCard(plan),
        columns(benefitCard(plan), costsCard(plan)),
        columns(placedPopsCard(plan), placedPairsCard(plan)),
    ];
}

export function placementView() {
    return planView('place', PLACEMENT, placementCards);
}
