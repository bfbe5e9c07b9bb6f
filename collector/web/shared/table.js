// A table that sorts by any column, and shows a long list a part at a time.

import {el, fill, idFrom} from './dom.js';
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
const LONG_TEXT = 24;  // characters, past which a cell may break anywhere
const NAME_ORDER = new Intl.Collator('en', {numeric: true});

/** @type {Map<string, number>} the rows that each table shows, so that a refresh keeps them */
const shownRows = new Map();

/**
 * Each table's order by its id: a column's name, after a minus if it falls.
 * @typedef {{get: (id: string) => string|undefined, set: (id: string, order: string) => void}}
 * Orders
 */

/** @type {Orders} */
let tableOrders = new Map();

/** @param {Orders} orders */
export function keepOrdersIn(orders) {
    tableOrders = orders;
}

/** @param {Maybe|string} a @param {Maybe|string} b */
function compareValues(a, b) {
    if (typeof a === 'string' || typeof b === 'string')
        return NAME_ORDER.compare(String(a ?? ''), String(b ?? ''));
    return (a ?? -Number.MAX_VALUE) - (b ?? -Number.MAX_VALUE);
}

/** @template Row @param {Column<Row>[]} layout @param {Row} row */
function tableRow(layout, row) {
    return el('tr', {}, ...layout.map(({title, value, format, cell}) => {
        const plain = value(row);
        const text = format && typeof plain !== 'string' ? format(plain) : String(plain ?? '–');
        const kind = format ? 'number' : text.length > LONG_TEXT && 'long';
        return el('td', {class: kind, 'data-title': title}, cell ? cell(row) : text);
    }));
}

/**
 * @template Row
 * @param {string} id
 * @param {Row[]} rows in the order to show until the user sorts them
 * @param {Column<Row>[]} layout
 */
export function table(id, rows, layout) {
    const box = el('div', {id, class: 'scroll'});
    box.style.setProperty('--columns', String(layout.length));
    const titles = layout.map(({title}) => title);
    const names =
        titles.map((title, i) => idFrom(titles.indexOf(title) < i ? `${title} ${i}` : title));
    let order = tableOrders.get(id) ?? '';
    let shown = shownRows.get(id) ?? FIRST_ROWS;

    /** @param {Column<Row>} column @param {number} index */
    function header({title, format}, index) {
        const [rising, falling] = [names[index], `-${names[index]}`];
        const click = () => {
            order = order === rising || (format && order !== falling) ? falling : rising;
            tableOrders.set(id, order);
            draw();
        };
        const sort = order === rising ? 'ascending' : order === falling && 'descending';
        return el('th', {scope: 'col', class: format && 'number', 'aria-sort': sort},
            el('button', {id: `${id}-by-${index}`, click}, title));
    }

    function showMore() {
        shownRows.set(id, shown += MORE_ROWS);
        draw();
    }

    function draw() {
        const value = layout[names.indexOf(order.replace(/^-/, ''))]?.value;
        const sign = order.startsWith('-') ? -1 : 1;
        const sorted =
            value ? [...rows].sort((a, b) => sign * compareValues(value(a), value(b))) : rows;
        const body = sorted.slice(0, shown).map(row => tableRow(layout, row));
        fill(box, [
            el('table', {}, el('thead', {}, el('tr', {}, ...layout.map(header))),
                el('tbody', {}, ...body)),
            rows.length > shown &&
                el('button', {id: `${id}-more`, click: showMore},
                    `Show more (${shown} of ${asCount(rows.length)})`),
        ]);
    }

    draw();
    return box;
}
