// Hit rate, eviction age, midgress and traffic over time.

import {durationAxis, timeAxis} from './axes.js';
import {asBps, asPerSecond, asRate, asRoundRate, ratio} from './format.js';
import {lineChart} from './lines.js';
import {card, columns, note} from './parts.js';

const NEEDS_SIZE = 'A prediction needs the cache\'s size: give --cache-size.';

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
 * @param {Series} series with at least one point
 * @param {Weight} weight
 * @param {Alert[]} alerts
 */
export function seriesCards({points}, weight, alerts) {
    const placed = withGaps(points);
    const last = points[points.length - 1];
    const [fromS, untilS] = [points[0].time, last.time + last.seconds];
    const shaded = alerts.map(alert => ({from: alert.since, until: alert.resolved ?? untilS}))
                       .filter(span => span.until > fromS && span.from < untilS);
    const values = (/** @type {(point: SeriesPoint) => Maybe} */ value) =>
        placed.map(({point}) => point && value(point));

    /**
     * @param {import('./axes.js').Axis} y
     * @param {import('./lines.js').Line[]} lines
     * @param {string} ifNone
     */
    function chartCard(y, lines, ifNone) {
        const known = lines.some(line => line.ys.some(value => typeof value === 'number'));
        const xs = placed.map(({x}) => x);
        const title = `${y.title} over time`;
        return card(y.title, null,
                    known ? lineChart({title, x: timeAxis(fromS, untilS), y, xs, lines, alerts: shaded})
                          : note(ifNone));
    }

    /**
     * @param {(point: SeriesPoint, side: 'observed'|'predicted') => Maybe} value
     * @returns {import('./lines.js').Line[]}
     */
    const bothSides = value => [
        {label: 'Observed', tone: 'tone-0', ys: values(point => value(point, 'observed'))},
        {label: 'Predicted', tone: 'text', style: 'dashed', ys: values(p => value(p, 'predicted'))},
    ];

    const byBytes = weight === 'byte';
    const traffic = values(p => byBytes ? bpsOf(p.bytes, p.seconds) : p.requests / p.seconds);
    return [
        columns(
            chartCard({
                title: byBytes ? 'Byte hit rate' : 'Request hit rate',
                format: asRate,
                tickFormat: asRoundRate,
            },
                      bothSides((p, side) => p[`${side}_${weight}_hit_rate`]), NEEDS_SIZE),
            chartCard({title: 'Midgress', format: asBps, fromZero: true},
                      bothSides((p, side) => bpsOf(p[`${side}_midgress_bytes`], p.seconds)),
                      NEEDS_SIZE)),
        columns(
            chartCard(durationAxis('Eviction age'),
                      [{label: 'Predicted', tone: 'tone-0', ys: values(p => p.eviction_age_s)}],
                      last.cache_bytes ? 'No cache has filled yet, so nothing is evicted.' : NEEDS_SIZE),
            chartCard({title: 'Traffic', format: byBytes ? asBps : asPerSecond, fromZero: true},
                      [{label: byBytes ? 'Load' : 'Requests', tone: 'tone-7', style: 'area', ys: traffic}],
                      '')),
    ];
}
