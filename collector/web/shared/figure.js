// A chart on a page: its legend, its canvas, and its numbers as a table for those who cannot see or
// point at it. Chart.js measures the canvas, so a figure is painted only once show() has placed it.

import {el, fill, idFrom} from './dom.js';
import {colour} from './theme.js';

/** @typedef {{label: string, tone: string, style?: 'dashed'|'area'}} LegendEntry */

/** @type {WeakMap<HTMLCanvasElement, () => object>} */
const chartConfigs = new WeakMap();

/** @type {Set<string>} the figures whose numbers the user has opened */
const openFigures = new Set();

/** @param {LegendEntry[]} entries */
function legend(entries) {
    return el('ul', {class: 'legend'}, ...entries.map(({label, tone, style}) => {
        const swatch = el('i', {class: style});
        swatch.style.color = `var(--${tone})`;
        return el('li', {}, swatch, label);
    }));
}

/**
 * @param {{title: string, tall?: boolean}} about
 * @param {LegendEntry[]} entries
 * @param {() => object} config for Chart.js
 * @param {(id: string) => Node} numbers
 */
export function figure({title, tall}, entries, config, numbers) {
    const id = idFrom(title);
    const canvas = el('canvas', {id: `${id}-chart`, role: 'img', 'aria-label': title});
    chartConfigs.set(canvas, config);
    const details = el('details', {}, el('summary', {id: `${id}-open`}, 'Numbers'));
    function toggle() {
        openFigures[details.open ? 'add' : 'delete'](id);
        if (details.open && details.children.length === 1)
            details.append(numbers(`${id}-numbers`));
    }
    details.addEventListener('toggle', toggle);
    details.open = openFigures.has(id);
    toggle();
    return el('figure', {class: tall && 'tall'}, legend(entries),
        el('div', {class: 'plot'}, canvas), details);
}

/**
 * The options that all charts share.
 * @param {object} scales
 * @param {object} tooltip
 * @param {object} [more]
 */
export function chartOptions(scales, tooltip, more) {
    return {
        animation: false,
        maintainAspectRatio: false,
        scales,
        plugins: {legend: {display: false}, tooltip: {boxPadding: 4, ...tooltip}},
        ...more,
    };
}

/** @param {Element} parent whose charts are painted afresh, in the present theme */
export function paint(parent) {
    Chart.defaults.color = colour('muted');
    Chart.defaults.font = {
        ...Chart.defaults.font,
        family: getComputedStyle(document.body).fontFamily,
        size: 11,
    };
    for (const canvas of parent.querySelectorAll('canvas')) {
        Chart.getChart(canvas)?.destroy();
        new Chart(canvas, chartConfigs.get(canvas)?.());
    }
}

/**
 * fill(), for content that may have figures.
 * @param {Element} parent
 * @param {import('./dom.js').Child[]} children
 */
export function show(parent, children) {
    for (const canvas of parent.querySelectorAll('canvas'))
        Chart.getChart(canvas)?.destroy();
    fill(parent, children);
    paint(parent);
}
