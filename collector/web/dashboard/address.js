// Where the user is: #/VIEW?pop=...&server=..., with all that a view shows in its parameters.

import {el} from '../shared/dom.js';
import {chooser, weightChooser} from '../shared/parts.js';

import {queryOf} from './api.js';

/** @type {[string, string][]} */
const RANGES =
    [['1h', 'hour'], ['6h', '6 hours'], ['1d', 'day'], ['7d', 'week'], ['30d', '30 days']];

/** @returns {{view: string, params: Params}} */
export function address() {
    const [, view, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
    return {view: view || 'fleet', params: Object.fromEntries(new URLSearchParams(query))};
}

/**
 * The address of a view. The time and the weight go along from one view to the next.
 * @param {string} view
 * @param {Params} params
 */
export function hrefOf(view, params) {
    const {last, since, until, by} = address().params;
    return `#/${view}${queryOf({last, since, until, by, ...params})}`;
}

/** @param {string} view @param {Params} params @param {string} text */
export function link(view, params, text) {
    const href = hrefOf(view, params);
    return el('a', {href, id: `to-${encodeURIComponent(text)}-${href}`}, text);
}

/** @param {Params} changes */
function changedHref(changes) {
    const {view, params} = address();
    return hrefOf(view, {...params, ...changes});
}

/** @param {Params} changes to this view's parameters, with which it is drawn again */
export function go(changes) {
    location.hash = changedHref(changes);
}

/** @param {Params} changes that the view has drawn by itself */
export function remember(changes) {
    history.replaceState(history.state, '', changedHref(changes));
}

/** @param {Params} params @returns {Weight} */
export function weightOf(params) {
    return params.by === 'request' ? 'request' : 'byte';
}

/**
 * The time that a view is about, as the routes take it.
 * @param {Params} params
 * @returns {Params}
 */
export function timeOf({last, since, until}, usualRange = '1d') {
    return since ? {since, until} : {last: last ?? usualRange, until};
}

/** @param {number} epochS as the routes and the commands take it */
export function timeText(epochS) {
    return new Date(1000 * epochS).toISOString().replace(/(:00)?\.\d+Z$/, '');
}

/** @param {'since'|'until'} id @param {string} label @param {string} [value] */
function timeInput(id, label, value = '') {
    const input = el('input', {
        id,
        class: 'time',
        value: /^\d{1,11}$/.test(value) ? timeText(Number(value)) : value,
        placeholder: 'now',
        title: 'In UTC, as 2026-01-31 or 2026-01-31T12:00',
    });
    input.addEventListener('change', () => go({[id]: input.value.trim()}));
    return el('label', {}, el('span', {}, label), input);
}

/** @param {Params} params */
export function timeAndWeight(params) {
    const {last = '', since, until} = timeOf(params);
    /** @type {[string, string][]} */
    const ranges =
        RANGES.some(([known]) => known === last) ? RANGES : [...RANGES, [last, last || 'fixed']];
    return [
        chooser('last', 'Last', ranges, last,
            value => go({last: value, since: '', until: since ? '' : until})),
        !!since && timeInput('since', 'Since', since),
        timeInput('until', 'Until', until),
        weightChooser(weightOf(params), by => go({by})),
    ];
}

/**
 * Chooses a POP or a server, whose name may be empty, or all of them, which is `undefined`.
 * @param {'pop'|'server'} id
 * @param {(string|undefined)[]} names
 * @param {string|undefined} chosen
 * @param {(name: string|undefined) => void} onChoice
 */
export function placeChooser(id, names, chosen, onChoice) {
    const all = [...new Set([...names, chosen])];
    return chooser(id, id === 'pop' ? 'POP' : 'Server',
        all.map((name, i) => [String(i), name === undefined ? 'all' : nameOf(name)]),
        String(all.indexOf(chosen)), i => onChoice(all[Number(i)]));
}

/** @param {string} name of a POP or a server, which an agent may have left empty */
export function nameOf(name) {
    return name || '(no name)';
}
