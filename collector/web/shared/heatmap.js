// What `cacheprint heatmap` says of one class: its descriptor's reuses, an octave to a cell.

import {durationAxis, logAxis, scaleOf} from './axes.js';
import {chartOptions, figure} from './figure.js';
import {asBytes, asDuration, asRoundRate, sumOf} from './format.js';
import {card, chooser, note} from './parts.js';
import {table} from './table.js';
import {colour} from './theme.js';

/** @typedef {HeatCell & {share: number}} Shade */

/** A cell with less than this part of the heaviest one's weight would only stretch the axes. */
const FAINTEST = 1e-3;

/** @param {import('./axes.js').Axis} axis @param {number[]} tops */
function heatScale(axis, tops) {
    return scaleOf({...axis, titled: true, min: Math.min(...tops) / 2, max: Math.max(...tops)});
}

/** @param {Shade[]} cells @param {number} heaviest @param {Weight} weight */
function heatConfig(cells, heaviest, weight) {
    /** @param {Chart} chart */
    function beforeDatasetsDraw({ctx, scales: {x, y}}) {
        ctx.save();
        ctx.fillStyle = colour('tone-0');
        for (const {up_to_s: seconds, up_to_bytes: bytes, share} of cells) {
            const [left, right] = [seconds / 2, seconds].map(edge => x.getPixelForValue(edge));
            const [bottom, top] = [bytes / 2, bytes].map(edge => y.getPixelForValue(edge));
            ctx.globalAlpha = Math.sqrt(share / heaviest);
            ctx.fillRect(left, top, right - left - 1, bottom - top - 1);
        }
        ctx.restore();
    }
    const callbacks = {
        label: (/** @type {ChartItem} */ {dataIndex: i}) =>
            `${asRoundRate(cells[i].share)} of its ${weight}s: up to ` +
            `${asDuration(cells[i].up_to_s)} and ${asBytes(cells[i].up_to_bytes)}`,
    };
    const scales = {
        x: heatScale(durationAxis('Time since the last use', true), cells.map(c => c.up_to_s)),
        y: heatScale(logAxis('Distinct bytes in between', asBytes), cells.map(c => c.up_to_bytes)),
    };
    const middles = cells.map(c => ({x: c.up_to_s / Math.SQRT2, y: c.up_to_bytes / Math.SQRT2}));
    return {
        type: 'scatter',
        data: {datasets: [{data: middles, pointRadius: 0, pointHitRadius: 10}]},
        options: chartOptions(
            scales, {callbacks, displayColors: false}, {interaction: {mode: 'nearest'}}),
        plugins: [{id: 'cells', beforeDatasetsDraw}],
    };
}

/** @param {Shade[]} all @param {Weight} weight */
function heatFigure(all, weight) {
    const heaviest = Math.max(...all.map(cell => cell.share));
    const cells = all.filter(cell => cell.share >= FAINTEST * heaviest);
    const label = `Up to ${asRoundRate(heaviest)} of its ${weight}s in a cell, and ` +
        `${asRoundRate(sumOf(all, cell => cell.share))} in all`;
    return figure({title: 'Heat map', tall: true}, [{label, tone: 'tone-0', style: 'area'}],
        () => heatConfig(cells, heaviest, weight), id => table(id, all, [
            {title: 'Time, up to', value: cell => cell.up_to_s, format: asDuration},
            {title: 'Bytes, up to', value: cell => cell.up_to_bytes, format: asBytes},
            {title: `Of its ${weight}s`, value: cell => cell.share, format: asRoundRate},
        ]));
}

/**
 * @param {Heatmap} map
 * @param {string|undefined} wanted a class; by default the largest
 * @param {Weight} weight
 * @param {(name: string) => void} onChoice
 */
export function heatmapCard(map, wanted, weight, onChoice) {
    const names = map.reuse.map(row => row.class);
    const name = names.find(known => known === wanted) ?? names[0];
    const cells = map.cells.filter(cell => cell.class === name)
                      .map(cell => ({...cell, share: cell[`${weight}_share`] ?? 0}))
                      .filter(cell => cell.share > 0);
    return card('The descriptor: where reuses fall',
        chooser('class', 'Class', names.map(n => [n, n]), name, onChoice),
        cells.length ? heatFigure(cells, weight)
                     : note('This class reused nothing. Choose another, or a longer time.'));
}
