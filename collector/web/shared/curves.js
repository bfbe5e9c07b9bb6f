// What `cacheprint curve --fine` says: the curves, the classes, and what cannot hit.

import {logAxis} from './axes.js';
import {asBytes, asCount, asDuration, asRate, asRoundRate, ratio, sumOf} from './format.js';
import {lineChart, lineOf} from './lines.js';
import {card, note, shareBar, tile, tiles} from './parts.js';
import {table} from './table.js';

const CLASS_TONES = 7;  // the tone after them is grey, for all the other classes

export const SIZE_AXIS = logAxis('Cache size', asBytes);

/** @type {import('./axes.js').Axis} */
export const RATE_AXIS = {
    title: 'Hit rate',
    format: asRate,
    tickFormat: asRoundRate,
    min: 0,
    max: 1
};

/** @type {Record<string, string>} */
const NEVER_HIT_REASONS = {
    first_use: 'First use of an object',
    expired: 'Reused after its TTL',
    method: 'Neither GET nor HEAD',
    status: 'A status that is not stored',
    purge: 'Purges',
    bypass: 'Went around the cache',
    no_store: 'May not be stored',
};

/** @param {number} rank of a class, by bytes */
export function toneOf(rank) {
    return `tone-${Math.min(rank, CLASS_TONES)}`;
}

/**
 * The first classes each by itself, and the rest as one.
 * @param {string[]} names largest first
 */
export function classGroups(names) {
    const alone = names.length > CLASS_TONES + 1 ? names.slice(0, CLASS_TONES) : names;
    const groups = alone.map(name => ({label: name, names: new Set([name])}));
    const rest = new Set(names.slice(alone.length));
    if (rest.size > 0)
        groups.push({label: `${rest.size} others`, names: rest});
    return groups.map((group, rank) => ({...group, tone: toneOf(rank)}));
}

/** @param {Curve} curve @returns {CurveClass[]} those with traffic, the most bytes first */
export function rankedClasses(curve) {
    return curve.classes.filter(c => c.requests > 0 || c.bytes > 0)
        .sort((a, b) => b.bytes - a.bytes);
}

/** @param {Curve} curve @param {string} [name] by default the whole cache */
export function rowsOf(curve, name = '*') {
    return curve.rows.filter(row => row.class === name);
}

/** @param {Curve} curve @param {Maybe} size @param {string} [name] */
export function rowAt(curve, size, name = '*') {
    const matches = (/** @type {CurveRow} */ row) => row.size === size && row.class === name;
    return curve.rows.find(matches) ?? curve.near_best.find(matches);
}

/**
 * Today's size or, if that is not known, the one that gets nine tenths of what any can.
 * @param {Curve} curve
 */
export function referenceSize(curve) {
    const size = curve.cache_bytes ?? (curve.near_best[0] ?? curve.rows[0]).size;
    const today = curve.pooled ? 'Today\'s total, pooled' : 'Today';
    return {x: size, label: `${curve.cache_bytes ? today : 'Near the best'}, ${asBytes(size)}`};
}

/** @param {Curve} curve @returns today's figures, if the rows are for a pooled cache */
export function deployedRow({pooled, cache_bytes, deployed}) {
    return pooled && cache_bytes && deployed
        ? {...deployed.today, eviction_age_s: deployed.eviction_age_s}
        : null;
}

/** @param {Curve} curve @returns {string} what its sizes are the size of */
export function cacheKind({pooled, servers = 1}) {
    return pooled ? 'one pooled cache' : servers > 1 ? `${servers} separate caches` : 'one cache';
}

/** @param {CurveRow[]} rows @param {Weight} weight */
export function rateLine(rows, weight) {
    return {
        ys: rows.map(row => row[`${weight}_hit_rate`]),
        margins: rows.map(row => row[`${weight}_margin`]),
    };
}

/** @param {Curve} curve */
function sizeChart(curve) {
    const xs = rowsOf(curve).map(row => row.size);
    return {x: SIZE_AXIS, y: RATE_AXIS, xs, marks: [referenceSize(curve)], tall: true};
}

/** @param {Curve} curve */
export function curveTiles(curve) {
    const size = referenceSize(curve).x;
    const row = rowAt(curve, size);
    const deployed = deployedRow(curve);
    const how = deployed || (curve.servers ?? 1) > 1 ? ' as deployed'
        : curve.pooled                               ? ' if pooled'
                                                     : '';
    /** @param {string} label @param {Weight} weight */
    function rateTile(label, weight) {
        const seen = curve.observed && `; ${asRate(curve.observed[`${weight}_hit_rate`])} observed`;
        return tile(label, asRate((deployed ?? row)?.[`${weight}_hit_rate`]),
            `predicted${curve.model ? ' by the fitted model' : ''}${how}${seen ?? ''}`);
    }
    const sizeLabel = curve.cache_bytes ? 'Cache size' : 'A size near the best';
    const ageS = (deployed ?? row)?.eviction_age_s || null;
    return tiles([
        tile(sizeLabel, asBytes(size), `the footprint is ${asBytes(curve.footprint_bytes)}`),
        rateTile('Byte hit rate', 'byte'),
        rateTile('Request hit rate', 'request'),
        tile('Eviction age', asDuration(ageS), ageS ? 'an idle object\'s life' : 'it never fills'),
        tile('Traffic', asBytes(curve.bytes), `${asCount(curve.requests)} requests`),
    ]);
}

/** @param {Curve} curve */
export function wholeCurveCard(curve) {
    const rows = rowsOf(curve);
    const warming = rows.find(row => row.warming);
    const lines = [
        {label: 'Bytes', tone: 'tone-0', ...rateLine(rows, 'byte')},
        {label: 'Requests', tone: 'tone-7', ...rateLine(rows, 'request')},
    ];
    return card(`Hit rate by the size of ${cacheKind(curve)}`,
        curve.exact ? 'Exact: every request was profiled' : 'Bands show the sampling error',
        lineChart({title: 'Hit rate by cache size', ...sizeChart(curve), lines}),
        warming &&
            note(`From ${asBytes(warming.size)} up, a cache was still filling in ` +
                'this time, and would do better in the long run.'));
}

/** @param {Curve} curve @param {Weight} weight */
export function classCurvesCard(curve, weight) {
    const all = rankedClasses(curve);
    const lines = all.slice(0, CLASS_TONES + 1).map(({class: label}, rank) => {
        return {label, tone: toneOf(rank), ...rateLine(rowsOf(curve, label), weight)};
    });
    return card(`Each class's ${weight} hit rate`,
        all.length > lines.length ? `The largest of ${all.length}` : 'In the shared cache',
        lineChart({title: 'Hit rate by class', ...sizeChart(curve), lines}));
}

/** @param {Curve} curve */
export function occupancyCard(curve) {
    const wholes = rowsOf(curve);
    const groups = classGroups(rankedClasses(curve).map(c => c.class));
    const lines = groups.map(({label, tone, names}) => {
        const rows = curve.rows.filter(row => names.has(row.class));
        const shares = wholes.map(({size, occupancy_bytes: all}) => {
            return ratio(sumOf(rows, row => row.size === size ? row.occupancy_bytes : 0), all);
        });
        return lineOf(label, tone, shares, 'area');
    });
    const title = 'Each class\'s share of the cache';
    return card(title, 'By the bytes that it holds',
        lineChart({title: 'Share of the cache', ...sizeChart(curve), lines, stacked: true}));
}

/** @param {Curve} curve */
export function classesCard(curve) {
    const size = referenceSize(curve).x;
    const heldBytes = rowAt(curve, size)?.occupancy_bytes;
    const rows = rankedClasses(curve).map(c => {
        const at = rowAt(curve, size, c.class);
        return {...c, at, share: ratio(at?.occupancy_bytes, heldBytes)};
    });
    /** @type {import('./table.js').Column<typeof rows[0]>[]} */
    const observed = [
        {title: 'Observed byte hits', value: c => c.observed_byte_hit_rate, format: asRate},
        {title: 'Observed request hits', value: c => c.observed_request_hit_rate, format: asRate},
    ];
    return card('Classes', `With ${asBytes(size)} in ${cacheKind(curve)}`, table('classes', rows, [
        {title: 'Class', value: c => c.class},
        {title: 'Requests', value: c => c.requests, format: asCount},
        {title: 'Bytes', value: c => c.bytes, format: asBytes},
        {title: 'Holds', value: c => c.at?.occupancy_bytes, format: asBytes},
        {title: 'Of the cache', value: c => c.share, format: asRate},
        {title: 'Byte hits', value: c => c.at?.byte_hit_rate, format: asRate},
        {title: 'Best byte hits', value: c => c.best_byte_hit_rate, format: asRate},
        {title: 'Request hits', value: c => c.at?.request_hit_rate, format: asRate},
        {title: 'Best request hits', value: c => c.best_request_hit_rate, format: asRate},
        ...rows.some(c => c.observed_request_hit_rate !== null) ? observed : [],
    ]));
}

/** @param {Curve} curve @param {Weight} weight */
export function neverHitsCard(curve, weight) {
    /** @param {NeverHit} row */
    const share = row => row[`${weight}_share`];
    return card('What cannot hit', 'It misses at any size', table('never-hits', curve.never_hits, [
        {title: 'Why', value: row => NEVER_HIT_REASONS[row.reason] ?? row.reason},
        {title: `By ${weight}s`, value: share, cell: row => shareBar(share(row), 'Share')},
        {title: 'Of bytes', value: row => row.byte_share, format: asRate},
        {title: 'Of requests', value: row => row.request_share, format: asRate},
        {title: 'Bytes', value: row => row.bytes, format: asBytes},
        {title: 'Requests', value: row => row.requests, format: asCount},
    ]));
}
