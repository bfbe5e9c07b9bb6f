// The pieces that every view is made of.

import {el} from './dom.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {'good'|'warn'|'bad'} Level */

/** @param {Child[]} title @param {string} subtitle @param {...Child} controls */
export function heading(title, subtitle, ...controls) {
    return el('div', {class: 'heading'},
        el('div', {}, el('h1', {}, ...title), el('p', {class: 'note'}, subtitle)),
        el('div', {class: 'controls'}, ...controls));
}

/** @param {string} title @param {Child} aside @param {...Child} body */
export function card(title, aside, ...body) {
    const beside = typeof aside === 'string' ? el('small', {}, aside) : aside;
    return el('section', {class: 'card'}, el('header', {}, el('h2', {}, title), beside), ...body);
}

/** @param {...Child} cards side by side where there is room */
export function columns(...cards) {
    return el('div', {class: 'columns'}, ...cards);
}

/**
 * @param {string} label @param {string} value @param {Child} [detail] @param {Level|false} [level]
 */
export function tile(label, value, detail, level) {
    return el('div', {class: 'tile'}, el('dt', {}, label),
        el('dd', {}, el('strong', {class: level}, value), el('small', {}, detail)));
}

/** @param {Child[]} figures each a tile() */
export function tiles(figures) {
    return el('dl', {class: 'tiles'}, ...figures);
}

/** @param {...Child} text */
export function note(...text) {
    return el('p', {class: 'note'}, ...text);
}

/** @param {Level} level @param {...Child} text */
export function notice(level, ...text) {
    return el('div', {class: `notice ${level}`}, el('div', {}, ...text));
}

/** @param {string} message of the collector's, which has no capital and no full stop */
export function sentence(message) {
    const opensWithWord = /^[a-z']+[ ,]/.test(message);  // and not with a file's name
    const text = opensWithWord ? message.charAt(0).toUpperCase() + message.slice(1) : message;
    return text.endsWith('.') ? text : `${text}.`;
}

/** @param {{warnings: string[]}} answer */
export function warningsOf(answer) {
    return answer.warnings.map(warning => notice('warn', sentence(warning)));
}

/** @param {Level} level @param {string} text which says the same as the colour */
export function state(level, text) {
    return el('span', {class: `state ${level}`}, text);
}

/** @param {string} title @param {string} cure what to do about it @param {string} [example] */
export function empty(title, cure, example) {
    return el('section', {class: 'card empty'}, el('h2', {}, title), el('p', {}, cure),
        example && el('pre', {}, example));
}

/** @param {Maybe} share @param {string} label */
export function shareBar(share, label) {
    return el('meter', {value: share ?? 0, 'aria-label': label});
}

/**
 * @param {string} id
 * @param {string} label
 * @param {[string, string][]} options each a value and its text
 * @param {string} chosen
 * @param {(value: string) => void} onChoice
 */
export function chooser(id, label, options, chosen, onChoice) {
    const select = el('select', {id},
        ...options.map(([value, text]) => el('option', {value, selected: value === chosen}, text)));
    select.addEventListener('change', () => onChoice(select.value));
    return el('label', {}, el('span', {}, label), select);
}

/** @param {Weight} weight @param {(value: string) => void} onChoice */
export function weightChooser(weight, onChoice) {
    return chooser('weight', 'By', [['byte', 'bytes'], ['request', 'requests']], weight, onChoice);
}
