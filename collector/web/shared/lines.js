// A chart of lines, with error bands, marked places and shaded spans.

import {scaleOf} from './axes.js';
import {chartOptions, figure} from './figure.js';
import {table} from './table.js';
import {colour} from './theme.js';

/**
 * @typedef {import('./figure.js').LegendEntry & {ys: Maybe[], margins?: Maybe[]}} Line
 *     Its values are beside the chart's `xs`. A margin is half the band's width.
 *
 * @typedef {object} Lines
 * @property {string} title
 * @property {import('./axes.js').Axis} x
 * @property {import('./axes.js').Axis} y
 * @property {number[]} xs
 * @property {Line[]} lines
 * @property {{x: number, label: string}[]} [marks]
 * @property {{from: number, until: number}[]} [alerts] spans to shade
 * @property {boolean} [stacked]
 * @property {boolean} [tall]
 */

/** @param {string} label @param {string} tone @param {Maybe[]} ys @param {Line['style']} [style] */
export function lineOf(label, tone, ys, style) {
    return {label, tone, ys, style};
}

/** @param {Line} line */
export function hasValues({ys}) {
    return ys.some(y => typeof y === 'number');
}

/** @param {Lines} spec @param {Line} line @param {number} index */
function datasetOf({xs, stacked}, {label, tone, style, ys}, index) {
    return {
        label,
        data: xs.map((x, i) => ({x, y: ys[i] ?? null})),
        borderColor: colour(tone),
        backgroundColor: colour(tone, stacked ? 0.6 : 0.12),
        pointBackgroundColor: colour(tone),
        borderWidth: stacked || style === 'dashed' ? 1.25 : 2,
        borderDash: style === 'dashed' ? [4, 3] : [],
        fill: style === 'area' && (stacked && index ? '-1' : 'origin'),
        // A point with no neighbour would otherwise not show at all.
        pointRadius: ys.map((_, i) => (ys[i - 1] ?? ys[i + 1] ?? null) === null ? 3 : 0),
        order: style === 'dashed' ? 0 : 1,
    };
}

/** @param {Lines} spec @param {Line} line */
function bandOf({xs}, {tone, ys, margins}) {
    if (!margins?.some(Boolean))
        return [];
    return [1, -1].map(side => ({
        data: xs.map((x, i) => ({x, y: (ys[i] ?? NaN) + side * (margins[i] ?? 0)})),
        backgroundColor: colour(tone, 0.22),
        fill: side > 0 && '+1',
        borderWidth: 0,
        pointRadius: 0,
        pointHoverRadius: 0,
        order: 2,
    }));
}

/** @param {Lines} spec @returns {object} a plugin of Chart.js */
function markings({xs, lines, stacked, marks = [], alerts = []}) {
    /** @param {Chart} chart */
    function beforeDatasetsDraw({ctx, chartArea: area, scales: {x}}) {
        const at = (/** @type {number} */ value) =>
            Math.min(area.right, Math.max(area.left, x.getPixelForValue(value)));
        ctx.save();
        ctx.fillStyle = colour('shade', 0.7);
        ctx.beginPath();
        for (const {from, until} of alerts)
            ctx.rect(at(from), area.top, at(until) - at(from), area.height);
        ctx.fill();
        ctx.restore();
    }
    /** @param {Chart} chart */
    function afterDatasetsDraw({ctx, chartArea: area, scales: {x, y}}) {
        ctx.save();
        ctx.fillStyle = colour('text');
        ctx.font = `600 11px ${Chart.defaults.font.family}`;
        // Two marks are labelled on their far sides, where there is room.
        marks.forEach((mark, row) => {
            const left = Math.round(x.getPixelForValue(mark.x));
            const width = 8 + ctx.measureText(mark.label).width;
            const crowded = marks.some(other => other.x > mark.x) && left - width > area.left;
            const flipped = crowded || left + width > area.right;
            ctx.fillRect(left, area.top, 1, area.height);
            ctx.textAlign = flipped ? 'right' : 'left';
            const at = xs.findIndex(value => value >= mark.x);
            const linesAreLow = !stacked &&
                lines.every(({ys}) => y.getPixelForValue(ys[at] ?? 0) > area.top + area.height / 2);
            ctx.fillText(mark.label, left + (flipped ? -6 : 6),
                linesAreLow ? area.top + 15 * (row + 1) : area.bottom - 7 - 15 * row);
        });
        ctx.restore();
    }
    return {id: 'markings', beforeDatasetsDraw, afterDatasetsDraw};
}

/** @param {Lines} spec @param {Line} line @param {number} i */
function valueText({y}, {ys, margins}, i) {
    return y.format(ys[i]) + (margins?.[i] ? ` ± ${y.format(margins[i])}` : '');
}

/** @param {Lines} spec */
function linesConfig(spec) {
    const {x, y, xs, lines, stacked} = spec;
    const tooltip = {
        filter: (/** @type {ChartItem} */ item) => item.datasetIndex < lines.length,
        callbacks: {
            title: (/** @type {ChartItem[]} */ items) => x.format(xs[items[0]?.dataIndex]),
            label: (/** @type {ChartItem} */ {datasetIndex: line, dataIndex: i}) =>
                `${lines[line].label}: ${valueText(spec, lines[line], i)}`,
        },
    };
    const scales = {
        x: scaleOf({min: xs[0], max: xs[xs.length - 1], ...x}),
        y: scaleOf(y, {stacked}),
    };
    const datasets = [
        ...lines.map((line, index) => datasetOf(spec, line, index)),
        ...lines.flatMap(line => bandOf(spec, line)),
    ];
    return {
        type: 'line',
        data: {datasets},
        options: chartOptions(scales, tooltip, {interaction: {mode: 'index', intersect: false}}),
        plugins: [markings(spec)],
    };
}

/** @param {Lines} spec @param {string} id */
function linesTable(spec, id) {
    /** @param {Line} line @returns {import('./table.js').Column<number>} */
    const columnOf = line => ({
        title: line.label,
        value: i => line.ys[i],
        format: spec.y.format,
        cell: i => valueText(spec, line, i),
    });
    return table(id, [...spec.xs.keys()], [
        {title: spec.x.title, value: i => spec.xs[i], format: spec.x.format},
        ...spec.lines.map(columnOf),
    ]);
}

/** @param {Lines} all of which the lines with no value are left out */
export function lineChart(all) {
    const spec = {...all, lines: all.lines.filter(hasValues)};
    /** @type {import('./figure.js').LegendEntry[]} */
    const shading = spec.alerts?.length ? [{label: 'Alert', tone: 'shade', style: 'area'}] : [];
    return figure(
        spec, [...spec.lines, ...shading], () => linesConfig(spec), id => linesTable(spec, id));
}
