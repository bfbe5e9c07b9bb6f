// Hit rate, eviction age, midgress and traffic over time.

import {durationAxis, timeAxis} from './axes.js';
import {toneOf} from './curves.js';
import {asBps, asPerSecond, asRate, asRoundRate, ratio} from './format.js';
import {hasValues, lineChart, lineOf} from './lines.js';
import {card, columns, note} from './parts.js';

const NEEDS_SIZE =
    'A prediction needs the cache\'s size: log the cache status, or give --cache-size.';
export const WHOLE_SHARE = 0.99;
const NOT_FULL = 'No cache has filled yet, so nothing is evicted.';

/**
 * Each point at the middle of its span, and a blank between two that do not touch.
 * @param {SeriesPoint[]} points
 * @returns {{x: number, point?: SeriesPoint}[]}
 */
function withGaps(points) {
    return points.flatMap((point, i) => {
        const endS = point.time + point.seconds;
        const placed = {x: point.time + point.seconds / 2, point};
        return points[i + 1]?.time > endS ? [placed, {x: endS}] : [placed];
    });
}

/** @param {Maybe} bytes @param {Maybe} seconds */
export function bpsOf(bytes, seconds) {
    return ratio(bytes, seconds && seconds / 8);
}

/**
 * @typedef {object} Measure
 * @property {import('./axes.js').Axis} y
 * @property {import('./lines.js').Line[]} lines
 * @property {string} [ifNone] what to say if no line has a value
 */

/**
 * @param {(value: (point: SeriesPoint) => Maybe) => Maybe[]} values gives one for each point
 * @param {Weight} weight
 * @returns {Measure[]}
 */
function measuresOf(values, weight) {
    /** @param {(point: SeriesPoint, side: Side) => Maybe} value */
    function bothSides(value) {
        return [
            lineOf('Observed', 'tone-0', values(p => value(p, 'observed'))),
            lineOf('Predicted', 'text', values(p => value(p, 'predicted')), 'dashed'),
        ];
    }
    // A point that lacks some servers would read as a fall in traffic.
    const lengthS = (/** @type {SeriesPoint} */ point) => point.partial ? null : point.covered_s;
    const byBytes = weight === 'byte';
    const rateTitle = byBytes ? 'Byte hit rate' : 'Request hit rate';
    const traffic =
        values(p => byBytes ? bpsOf(p.bytes, lengthS(p)) : ratio(p.requests, lengthS(p)));
    return [
        {
            y: {title: rateTitle, format: asRate, tickFormat: asRoundRate},
            lines: bothSides((p, side) => p[`${side}_${weight}_hit_rate`]),
        },
        {
            y: {title: 'Midgress', format: asBps, fromZero: true},
            lines: bothSides((p, side) => bpsOf(p[`${side}_midgress_bytes`], lengthS(p))),
        },
        {
            y: durationAxis('Eviction age'),
            lines: [lineOf('Predicted', 'tone-0', values(p => p.eviction_age_s))],
            ifNone: values(p => p.cache_bytes).some(Boolean) ? NOT_FULL : NEEDS_SIZE,
        },
        {
            y: {title: 'Traffic', format: byBytes ? asBps : asPerSecond, fromZero: true},
            lines: [lineOf(byBytes ? 'Load' : 'Requests', 'tone-7', traffic, 'area')],
        },
    ];
}

/**
 * @param {(value: (point: SeriesPoint) => Maybe) => Maybe[]} values
 * @param {ObservedClass[]} classes
 * @param {Weight} weight
 * @returns {Measure[]} none unless there are classes to compare
 */
function classMeasures(values, classes, weight) {
    const rate = (/** @type {ObservedClass|undefined} */ c) => c?.[`observed_${weight}_hit_rate`];
    const lines = classes.filter(c => rate(c) !== null)
                      .sort((a, b) => b.bytes - a.bytes)
                      .map(({class: name}, rank) => lineOf(name, toneOf(rank),
                               values(p => rate(p.classes.find(c => c.class === name)))));
    const title = `Observed ${weight} hit rate by class`;
    return lines.length > 1 ? [{y: {title, format: asRate, tickFormat: asRoundRate}, lines}] : [];
}

/**
 * Says so if either side leaves out some servers.
 * @param {SeriesPoint[]} points
 */
function coverageNotes(points) {
    /** @param {Side} side @param {string} rest */
    function noteOn(side, rest) {
        const bytes = points.reduce((sum, p) => sum + p.bytes, 0);
        const share =
            points.reduce((sum, p) => sum + p.bytes * (p[`${side}_share`] ?? 0), 0) / bytes;
        return share > 0 && share < WHOLE_SHARE &&
            note(`The ${side} hit rate is for ${asRate(share)} of the bytes. ${rest}`);
    }
    return [
        noteOn('predicted',
            'The rest is from servers with no --cache-size, which count in the predicted ' +
                'midgress with their observed misses.'),
        noteOn('observed',
            'The rest is logged with no cache status, and is left out of the observed midgress.'),
    ];
}

/**
 * @param {Series} series with at least one point
 * @param {Weight} weight
 * @param {Alert[]} all those that overlap it are shaded
 * @param {{x: number, label: string}[]} [events]
 */
export function seriesCards({points, classes}, weight, all, events = []) {
    const placed = withGaps(points);
    const last = points[points.length - 1];
    const [fromS, untilS] = [points[0].time, last.time + last.seconds];
    const spans = all.map(alert => ({from: alert.since, until: alert.resolved ?? untilS}));
    const alerts = spans.filter(span => span.until > fromS && span.from < untilS);
    const marks = events.filter(({x}) => x >= fromS && x <= untilS);
    const common = {x: timeAxis(fromS, untilS), xs: placed.map(({x}) => x), alerts, marks};
    /** @param {(point: SeriesPoint) => Maybe} value */
    const values = value => placed.map(({point}) => point && value(point));
    const measures = [...measuresOf(values, weight), ...classMeasures(values, classes, weight)];
    const cards = measures.map(({y, lines, ifNone = NEEDS_SIZE}) => {
        const title = `${y.title} over time`;
        const body = lines.some(hasValues) ? lineChart({title, y, lines, ...common}) : note(ifNone);
        return card(y.title, null, body);
    });
    return [
        columns(...cards.slice(0, 2)), ...coverageNotes(points), columns(...cards.slice(2, 4)),
        ...cards.slice(4)
    ];
}
