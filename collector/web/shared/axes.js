// A chart's axes, with ticks at round numbers of their own units.

import {asClock, asDay, asDuration, asTime, DAY_S, HOUR_S} from './format.js';
import {colour} from './theme.js';

/**
 * @typedef {object} Axis
 * @property {string} title heads its column in the chart's table, and is shown if `titled`
 * @property {import('./format.js').Format} format
 * @property {import('./format.js').Format} [tickFormat]
 * @property {(min: number, max: number, most: number) => number[]} [ticks]
 * @property {boolean} [log]
 * @property {boolean} [titled]
 * @property {boolean} [fromZero]
 * @property {boolean} [whole] it has ticks only at whole numbers
 * @property {number} [min]
 * @property {number} [max]
 */

const MINUTES_S = [1, 2, 5, 10, 15, 30].map(minutes => 60 * minutes);
const HOURS_S = [1, 2, 3, 6, 12].map(hours => HOUR_S * hours);
const DAYS_S = [1, 2, 7, 14, 28, 91, 364].map(days => DAY_S * days);
const ROUND_SECONDS = [1, 2, 5, 10, 30, ...MINUTES_S, ...HOURS_S, ...DAYS_S];
const LOG_SECONDS = [0.1, 1, 10, 60, 600, HOUR_S, 6 * HOUR_S, DAY_S, 7 * DAY_S, 30 * DAY_S];
const POWERS_OF_TEN = Array.from({length: 19}, (_, power) => 10 ** power);
const TICK_WIDTH_PX = 72;
const TICK_HEIGHT_PX = 34;

/** @param {number} min @param {number} max @param {number} most */
function roundTimes(min, max, most) {
    const step = ROUND_SECONDS.find(seconds => (max - min) / seconds <= most) ?? (max - min) / most;
    const first = Math.ceil(min / step);
    return Array.from({length: Math.floor(max / step) - first + 1}, (_, i) => (first + i) * step);
}

/** @param {number[]} candidates @returns {NonNullable<Axis['ticks']>} */
function ticksAmong(candidates) {
    return (min, max, most) => {
        const inside = candidates.filter(value => value >= min && value <= max);
        return inside.filter((_, i) => i % Math.ceil(inside.length / (most + 1)) === 0);
    };
}

/** @param {number} min @param {number} max @returns {Axis} */
export function timeAxis(min, max) {
    const tickFormat = (/** @type {Maybe} */ time) =>
        (Number(time) % DAY_S ? asClock : asDay)(time);
    return {title: 'Time, UTC', format: asTime, tickFormat, ticks: roundTimes, min, max};
}

/** @param {string} title @param {boolean} [log] @returns {Axis} */
export function durationAxis(title, log) {
    const ticks = log ? ticksAmong(LOG_SECONDS) : roundTimes;
    return {title, format: asDuration, ticks, log, fromZero: !log};
}

/** @param {string} title @param {import('./format.js').Format} format @returns {Axis} */
export function logAxis(title, format) {
    return {title, format, log: true, titled: true, ticks: ticksAmong(POWERS_OF_TEN)};
}

/**
 * An axis as the options of a scale of Chart.js.
 * @param {Axis} axis
 * @param {{stacked?: boolean}} [more]
 */
export function scaleOf(axis, more) {
    const {ticks, min, max, format, tickFormat = format} = axis;
    /** @param {ChartScale} scale */
    function afterBuildTicks(scale) {
        const {width, height} = scale.chart;
        const most = scale.isHorizontal() ? width / TICK_WIDTH_PX : height / TICK_HEIGHT_PX;
        if (ticks)
            scale.ticks = ticks(scale.min, scale.max, Math.max(2, most)).map(value => ({value}));
    }
    return {
        type: axis.log ? 'logarithmic' : 'linear',
        min,
        max,
        beginAtZero: axis.fromZero,
        afterBuildTicks,
        title: {display: axis.titled, text: axis.title},
        grid: {color: colour('grid'), drawBorder: false, tickLength: 6},
        ticks: {
            callback: tickFormat,
            precision: axis.whole ? 0 : undefined,
            maxRotation: 0,
            autoSkip: !ticks,
            maxTicksLimit: ticks ? undefined : 7
        },
        ...more,
    };
}
