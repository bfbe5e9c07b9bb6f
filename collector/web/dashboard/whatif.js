// The what-if view: another size and another mix of classes, against today's.

import {cacheKind, deployedRow, rankedClasses, RATE_AXIS, rateLine, referenceSize, rowAt, rowsOf, SIZE_AXIS} from '../shared/curves.js';
import {el} from '../shared/dom.js';
import {show} from '../shared/figure.js';

import {asBps, asBytes, asDuration, asPoints, asRate, difference, signed} from '../shared/format.js';
import {lineChart} from '../shared/lines.js';
import {card, empty, notice, sentence, tile, tiles, warningsOf} from '../shared/parts.js';
import {bpsOf, WHOLE_SHARE} from '../shared/series.js';
import {table} from '../shared/table.js';

import {link, remember, weightOf} from './address.js';
import {ask, askTogether, collectorUrl, Outage, queryOf} from './api.js';
import {cacheView} from './cache.js';
import {mixOf, paramsOf, problemOf, scenarioOf} from './scenario.js';
import {showOutOfDate} from './trouble.js';
import {addControls, classControls, sizeControls} from './whatif-form.js';

/** @typedef {{curve: Curve, size: number}} Outcome a cache of that size, with that traffic */

/** @param {Curve} curve @param {(Rates & {eviction_age_s: Maybe})|undefined} row */
function figuresOf(curve, row) {
    const missedBytes = curve.bytes * (1 - (row?.byte_hit_rate ?? 0));
    return {
        byte: row?.byte_hit_rate,
        request: row?.request_hit_rate,
        midgress: bpsOf(missedBytes, curve.until - curve.from),
        age: row?.eviction_age_s || null,
    };
}

/** @param {Outcome} today @param {Outcome} then */
function outcomeTiles(today, then) {
    const coversAll = (today.curve.deployed?.request_share ?? 0) > WHOLE_SHARE;
    const deployed = coversAll ? deployedRow(today.curve) : null;
    const [before, after] = [
        figuresOf(today.curve, deployed ?? rowAt(today.curve, today.size)),
        figuresOf(then.curve, rowAt(then.curve, then.size))
    ];
    const base = deployed ? ' as deployed' : today.curve.pooled ? ' if pooled' : '';
    /**
     * @param {string} label
     * @param {keyof typeof before} key
     * @param {import('../shared/format.js').Format} format
     */
    function changeTile(label, key, format, asChange = signed(format)) {
        const change = asChange(difference(after[key], before[key]));
        return tile(label, format(after[key]), `${change} from ${format(before[key])}${base}`);
    }
    return tiles([
        changeTile('Byte hit rate', 'byte', asRate, asPoints),
        changeTile('Request hit rate', 'request', asRate, asPoints),
        changeTile('Midgress', 'midgress', asBps),
        changeTile('Eviction age', 'age', asDuration),
    ]);
}

/** @param {Outcome} today @param {Outcome} then @param {Weight} weight */
function outcomeChart(today, then, weight) {
    const xs = rowsOf(today.curve).map(row => row.size);
    /** @param {Outcome} outcome */
    const ratesOf = ({curve}) =>
        rateLine(rowsOf(curve).filter(row => xs.includes(row.size)), weight);
    const marks = [referenceSize(today.curve)];
    if (then.size !== today.size)
        marks.push({x: then.size, label: `What if, ${asBytes(then.size)}`});
    const lines = [
        {label: 'Today\'s traffic', tone: then.curve.mix ? 'tone-7' : 'tone-0', ...ratesOf(today)}
    ];
    if (then.curve.mix)
        lines.push({label: 'What if', tone: 'tone-0', ...ratesOf(then)});
    return card(`Hit rate, by ${weight}s`, `In ${cacheKind(then.curve)}`,
        lineChart({title: 'What if', x: SIZE_AXIS, y: RATE_AXIS, xs, lines, marks, tall: true}));
}

/** @param {Outcome} today @param {Outcome} then @param {Weight} weight */
function outcomeClasses(today, then, weight) {
    const rows = rankedClasses(today.curve).map(({class: name}) => ({
        name,
        before: rowAt(today.curve, today.size, name),
        after: rowAt(then.curve, then.size, name),
    }));
    const rate = (/** @type {CurveRow|undefined} */ row) => row?.[`${weight}_hit_rate`];
    return card('Each class', `In ${cacheKind(then.curve)}`, table('outcome', rows, [
        {title: 'Class', value: row => row.name},
        {title: `Today's ${weight} hits`, value: row => rate(row.before), format: asRate},
        {title: 'What if', value: row => rate(row.after), format: asRate},
        {title: 'Change', value: r => difference(rate(r.after), rate(r.before)), format: asPoints},
        {title: 'Holds today', value: row => row.before?.occupancy_bytes, format: asBytes},
        {title: 'Would hold', value: row => row.after?.occupancy_bytes, format: asBytes},
    ]));
}

/** @param {Outcome} today @param {Outcome} then */
function warmingNotice(today, then) {
    const warming = [then, today].find(({curve, size}) => rowAt(curve, size)?.warming);
    return warming &&
        notice('warn',
            `A cache of ${asBytes(warming.size)} was still filling in this time, so its hit ` +
                'rates are too low for the long run. A longer time may show them.');
}

/** @param {string} command @param {Params} flags a route's, which are the command's too */
function commandLine(command, flags) {
    const quote = (/** @type {string} */ word) =>
        /^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll('\'', '\'\\\'\'')}'`;
    const words = [...new URLSearchParams(queryOf(flags))].flatMap(([name, value]) => {
        return ['as-deployed', 'pooled'].includes(name) ? [`--${name}`] : [`--${name}`, value];
    });
    return el('pre', {}, ['cacheprint', command, collectorUrl(), ...words].map(quote).join(' '));
}

/**
 * The question for `size`, which keeps servers apart unless it is told to pool them.
 * @param {import('./cache.js').Cache} cache
 * @param {import('./scenario.js').Scenario} scenario
 * @param {Weight} weight
 * @returns {Params|null}
 */
function targetQuery({query, curve}, scenario, weight) {
    const {targetPercent} = scenario;
    return targetPercent === null ? null : {
        ...query,
        'as-deployed': undefined,
        pooled: curve.pooled ? 'true' : undefined,
        mix: mixOf(scenario),
        [`${weight}-hit-rate`]: String(Number((targetPercent / 100).toPrecision(12))),
    };
}

/**
 * Today's curve has every size of the slider. For any other question it is asked for again, as
 * snapshots of its time may have come since.
 * @param {import('./cache.js').Cache} cache
 * @param {string} mix
 * @param {number} size
 * @returns {Promise<[Outcome, Outcome]>} today's, and the other
 */
async function askOutcomes(cache, mix, size) {
    const {query} = cache;
    let other = cache.curve;
    if (mix || !rowAt(other, size)) {
        const sizes = [...new Set([...rowsOf(other).map(row => row.size), size])].join(',');
        [cache.curve, other] =
            await askTogether('curve', [{...query, fine: 'true'}, {...query, mix, sizes}]);
    }
    return [{curve: cache.curve, size: referenceSize(cache.curve).x}, {curve: other, size}];
}

/**
 * @param {import('./cache.js').Cache} cache
 * @param {import('./scenario.js').Scenario} scenario
 * @param {Weight} weight
 * @param {(bytes: number) => void} onSize gets the size that meets the scenario's target
 */
async function outcomeOf(cache, scenario, weight, onSize) {
    const problem = problemOf(scenario);
    if (problem)
        return [empty('This has no answer', problem)];
    const [mix, sizing] = [mixOf(scenario), targetQuery(cache, scenario, weight)];
    try {
        const size = sizing ? Math.ceil((await ask('size', sizing)).size) : scenario.sizeBytes;
        if (sizing && scenario.targetPercent !== null)
            onSize(size);
        const [today, then] = await askOutcomes(cache, mix, size);
        const warnings = [...new Set([...today.curve.warnings, ...then.curve.warnings])];
        return [
            ...warningsOf({warnings}),
            warmingNotice(today, then),
            outcomeTiles(today, then),
            outcomeChart(today, then, weight),
            outcomeClasses(today, then, weight),
            card('The same on the command line', null, sizing && commandLine('size', sizing),
                commandLine('curve', {...cache.query, sizes: String(size), mix})),
        ];
    } catch (failure) {
        if (failure instanceof Outage)
            throw failure;
        return [empty('This has no answer', sentence(/** @type {Error} */ (failure).message))];
    }
}

/** @param {import('./cache.js').Cache} cache @param {Params} params */
async function whatIfPanels(cache, params) {
    const scenario = scenarioOf(params, cache.curve);
    const weight = weightOf(params);
    const size = sizeControls(scenario, cache.curve, weight, changed);
    const answer = () => outcomeOf(cache, scenario, weight, size.showSize);
    const result = el('div', {id: 'result', class: 'stack'}, ...await answer());
    let changes = 0;

    // One question at a time: what changes meanwhile is gathered into the next.
    async function changed() {
        remember(paramsOf(scenario, cache.curve));
        if (changes++)
            return;
        result.setAttribute('aria-busy', 'true');
        for (let answered = 0; answered < changes;) {
            answered = changes;
            const outcome = await answer().catch(showOutOfDate);
            if (outcome && result.isConnected)
                show(result, outcome);
        }
        changes = 0;
        result.removeAttribute('aria-busy');
    }

    const {pop, server} = cache.query;
    const form = el('div', {class: 'stack'}, size.card, classControls(scenario, changed),
        addControls(scenario, changed), link('what-if', {pop, server}, 'Back to today'));
    return [el('div', {class: 'sidebar'}, form, result)];
}

/** @param {Params} params */
export function whatIfView(params) {
    return cacheView('What if', {pooled: 'false', ...params, settled: undefined}, async () => null,
        cache => whatIfPanels(cache, params));
}
