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
    const {last, by} = address().params;
    return `#/${view}${queryOf({last, by, ...params})}`;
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
    history.replaceState(null, '', new URL(changedHref(changes), location.href));
}

/** @param {Params} params @returns {Weight} */
export function weightOf(params) {
    return params.by === 'request' ? 'request' : 'byte';
}

/** @param {Params} params */
export function rangeOf(params) {
    return params.last ?? '1d';
}

/** @param {Params} params */
export function rangeAndWeight(params) {
    const range = rangeOf(params);
    /** @type {[string, string][]} */
    const ranges = RANGES.some(([known]) => known === range) ? RANGES : [...RANGES, [range, range]];
    return [
        chooser('last', 'Last', ranges, range, last => go({last})),
        weightChooser(weightOf(params), by => go({by})),
    ];
}

/** @param {string} name of a POP or a server, which an agent may have left empty */
export function nameOf(name) {
    return name || '(no name)';
}
