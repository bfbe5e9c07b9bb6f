// A table that sorts by any column, and shows a long list a part at a time.

import {el, fill} from './dom.js';
import {asCount} from './format.js';

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Maybe|string} value what it sorts by
 * @property {import('./format.js').Format} [format] for a column of numbers
 * @property {(row: Row) => import('./dom.js').Child} [cell] shown in place of the value
 */

const FIRST_ROWS = 25;
const MORE_ROWS = 200;
const NAME_ORDER = new Intl.Collator('en', {numeric: true});

/**
 * What the user did to each table, by its id, so that a refresh keeps it.
 * @type {Map<string, {column: number, falling: boolean, shown: number}>}
 */
const tableStates = new Map();

/** @param {Maybe|string} a @param {Maybe|string} b */
function compareValues(a, b) {
    if (typeof a === 'string' || typeof b === 'string')
        return NAME_ORDER.compare(String(a ?? ''), String(b ?? ''));
    return (a ?? -Number.MAX_VALUE) - (b ?? -Number.MAX_VALUE);
}

/** @template Row @param {Column<Row>[]} layout @param {Row} row */
function tableRow(layout, row) {
    return el('tr', {}, ...layout.map(({value, format, cell}) => {
        const plain = value(row);
        const text = format && typeof plain !== 'string' ? format(plain) : String(plain ?? '–');
        return el('td', {class: format && 'number'}, cell ? cell(row) : text);
    }));
}

/**
 * @template Row
 * @param {string} id
 * @param {Row[]} rows in the order to show until the user sorts them
 * @param {Column<Row>[]} layout
 */
export function table(id, rows, layout) {
    const now = tableStates.get(id) ?? {column: -1, falling: false, shown: FIRST_ROWS};
    tableStates.set(id, now);
    const box = el('div', {id, class: 'scroll'});

    /** @param {Column<Row>} column @param {number} index */
    function header({title, format}, index) {
        const click = () => {
            now.falling = now.column === index ? !now.falling : Boolean(format);
            now.column = index;
            draw();
        };
        const sort = now.column === index && (now.falling ? 'descending' : 'ascending');
        return el('th', {scope: 'col', class: format && 'number', 'aria-sort': sort},
            el('button', {id: `${id}-by-${index}`, click}, title));
    }

    function showMore() {
        now.shown += MORE_ROWS;
        draw();
    }

    function draw() {
        const value = layout[now.column]?.value;
        const sign = now.falling ? -1 : 1;
        const sorted =
            value ? [...rows].sort((a, b) => sign * compareValues(value(a), value(b))) : rows;
        const body = sorted.slice(0, now.shown).map(row => tableRow(layout, row));
        fill(box, [
            el('table', {}, el('thead', {}, el('tr', {}, ...layout.map(header))),
                el('tbody', {}, ...body)),
            rows.length > now.shown &&
                el('button', {id: `${id}-more`, click: showMore},
                    `Show more (${now.shown} of ${asCount(rows.length)})`),
        ]);
    }

    draw();
    return box;
}
