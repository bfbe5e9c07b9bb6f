// Hit rate, eviction age, midgress and traffic over time.

import {durationAxis, timeAxis} from './axes.js';
import {asBps, asPerSecond, asRate, asRoundRate, ratio} from './format.js';
import {hasValues, lineChart, lineOf} from './lines.js';
import {card, columns, note} from './parts.js';

const NEEDS_SIZE = 'A prediction needs the cache\'s size: give --cache-size.';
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
    const lengthS = (/** @type {SeriesPoint} */ point) => point.covered_s ?? point.seconds;
    const byBytes = weight === 'byte';
    const rateTitle = byBytes ? 'Byte hit rate' : 'Request hit rate';
    const traffic = values(p => byBytes ? bpsOf(p.bytes, lengthS(p)) : p.requests / lengthS(p));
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
 * @param {Series} series with at least one point
 * @param {Weight} weight
 * @param {Alert[]} all those that overlap it are shaded
 */
export function seriesCards({points}, weight, all) {
    const placed = withGaps(points);
    const last = points[points.length - 1];
    const [fromS, untilS] = [points[0].time, last.time + last.seconds];
    const spans = all.map(alert => ({from: alert.since, until: alert.resolved ?? untilS}));
    const alerts = spans.filter(span => span.until > fromS && span.from < untilS);
    const common = {x: timeAxis(fromS, untilS), xs: placed.map(({x}) => x), alerts};
    const measures = measuresOf(value => placed.map(({point}) => point && value(point)), weight);
    const cards = measures.map(({y, lines, ifNone = NEEDS_SIZE}) => {
        const title = `${y.title} over time`;
        const body = lines.some(hasValues) ? lineChart({title, y, lines, ...common}) : note(ifNone);
        return card(y.title, null, body);
    });
    return [columns(...cards.slice(0, 2)), columns(...cards.slice(2))];
}
