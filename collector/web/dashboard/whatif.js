// The what-if view: another size and another mix of classes, against today's.

import {cacheKind, deployedRow, rankedClasses, RATE_AXIS, rateLine, referenceSize, rowAt, rowsOf, SIZE_AXIS} from '../shared/curves.js';
import {el} from '../shared/dom.js';
import {show} from '../shared/figure.js';

import {asBps, asBytes, asDuration, asPoints, asRate, difference, signed} from '../shared/format.js';
import {lineChart} from '../shared/lines.js';
import {card, empty, sentence, tile, tiles, warningsOf} from '../shared/parts.js';
import {bpsOf} from '../shared/series.js';
import {table} from '../shared/table.js';

import {link, remember, weightOf} from './address.js';
import {ask, collectorUrl, Outage} from './api.js';
import {cacheView} from './cache.js';
import {hasTraffic, mixOf, paramsOf, scenarioOf} from './scenario.js';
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
    const deployed = deployedRow(today.curve);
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

/** @param {Params} query @param {Outcome} then */
function commandCard({pop, server, until, 'as-deployed': apart}, {curve, size}) {
    const flags =
        {pop, server, since: String(curve.from), until, sizes: String(size), mix: curve.mix};
    const quote = (/** @type {string} */ word) =>
        /^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll('\'', '\'\\\'\'')}'`;
    const words = Object.entries(flags).flatMap(
        ([name, value]) => value === undefined ? [] : [`--${name}`, value]);
    if (apart)
        words.push('--as-deployed');
    return card('The same on the command line', null,
        el('pre', {}, ['cacheprint', 'curve', collectorUrl(), ...words].map(quote).join(' ')));
}

/**
 * Today's curve already has every size of the slider, and so does each mix once it is asked for.
 * @param {import('./cache.js').Cache} cache
 * @param {import('./scenario.js').Scenario} scenario
 * @param {Weight} weight
 */
async function outcomeOf({query, curve}, scenario, weight) {
    if (!hasTraffic(scenario))
        return [empty('No traffic is left', 'Keep at least one class, or add one.')];
    const [mix, size] = [mixOf(scenario), scenario.sizeBytes];
    const sizes = [...new Set([...rowsOf(curve).map(row => row.size), size])].join(',');
    try {
        const known = !mix && rowAt(curve, size);
        const then = {curve: known ? curve : await ask('curve', {...query, mix, sizes}), size};
        const today = {curve, size: referenceSize(curve).x};
        return [
            ...warningsOf(then.curve),
            outcomeTiles(today, then),
            outcomeChart(today, then, weight),
            outcomeClasses(today, then, weight),
            commandCard(query, then),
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
    const result =
        el('div', {id: 'result', class: 'stack'}, ...await outcomeOf(cache, scenario, weight));
    let changes = 0;

    // One question at a time: what changes meanwhile is gathered into the next.
    async function changed() {
        remember(paramsOf(scenario, cache.curve));
        if (changes++)
            return;
        result.setAttribute('aria-busy', 'true');
        for (let answered = 0; answered < changes;) {
            answered = changes;
            const outcome = await outcomeOf(cache, scenario, weight).catch(showOutOfDate);
            if (outcome && result.isConnected)
                show(result, outcome);
        }
        changes = 0;
        result.removeAttribute('aria-busy');
    }

    const {pop, server} = cache.query;
    const form = el('div', {class: 'stack'}, sizeControls(scenario, cache.curve, changed),
        classControls(scenario, changed), addControls(scenario, changed),
        link('what-if', {pop, server}, 'Back to today'));
    return [el('div', {class: 'sidebar'}, form, result)];
}

/** @param {Params} params */
export function whatIfView(params) {
    return cacheView('What if', {pooled: 'false', ...params}, async () => null,
        cache => whatIfPanels(cache, params));
}
