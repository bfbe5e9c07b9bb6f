// The what-if page's controls. They stay in place while the result beside them is drawn again.

import {referenceSize, rowsOf} from '../shared/curves.js';
import {el, fill} from '../shared/dom.js';
import {asBytes, parseBytes} from '../shared/format.js';
import {card, chooser, note} from '../shared/parts.js';

import {namedOptions} from './cache.js';
import {MAX_FACTOR} from './scenario.js';

/** @typedef {import('./scenario.js').Scenario} Scenario */

/**
 * @param {string} id
 * @param {string} label
 * @param {number|null} value
 * @param {number} max
 * @param {(value: number|null) => void} onValue gets null once the field is left empty
 */
function numberInput(id, label, value, max, onValue) {
    const input =
        el('input', {id, type: 'number', min: 0, max, step: 'any', value, 'aria-label': label});
    input.addEventListener('input', () => input.value && onValue(input.valueAsNumber));
    input.addEventListener(
        'change', () => input.value || onValue(input.validity.badInput ? NaN : null));
    return input;
}

/**
 * @param {string} id
 * @param {string} label
 * @param {number} value
 * @param {(factor: number) => void} onFactor
 */
function factorInput(id, label, value, onFactor) {
    return numberInput(id, label, value, MAX_FACTOR, factor => onFactor(factor ?? NaN));
}

/**
 * The size is given, or found for a target hit rate.
 * @param {Scenario} scenario
 * @param {Curve} curve
 * @param {Weight} weight
 * @param {() => void} changed
 * @returns {{card: HTMLElement, showSize: (bytes: number) => void}} the second, for a size found
 */
export function sizeControls(scenario, curve, weight, changed) {
    const sizes = rowsOf(curve).map(row => row.size);
    const slider = el('input',
        {id: 'size-slider', type: 'range', max: sizes.length - 1, 'aria-label': 'Cache size'});
    const typed =
        el('input', {id: 'size', class: 'short', 'aria-label': 'Cache size, as in 250GB'});
    const title = `Or a target ${weight} hit rate`;
    const target = numberInput('target', `${title}, in %`, scenario.targetPercent, 100, percent => {
        scenario.targetPercent = percent;
        if (percent === null)
            showSize(scenario.sizeBytes);
        changed();
    });
    /** @param {number} sizeBytes */
    function showSize(sizeBytes) {
        typed.setCustomValidity(sizeBytes ? '' : 'This is not a size.');
        if (!sizeBytes)
            return;
        typed.value = asBytes(sizeBytes);
        slider.value = String(sizes.filter(size => size < sizeBytes).length);
        slider.setAttribute('aria-valuetext', typed.value);
    }
    /** @param {number} sizeBytes */
    function resize(sizeBytes) {
        Object.assign(scenario, {sizeBytes, targetPercent: null});
        target.value = '';
        showSize(sizeBytes);
        changed();
    }
    slider.addEventListener('input', () => resize(sizes[slider.valueAsNumber]));
    typed.addEventListener('change', () => resize(parseBytes(typed.value) ?? NaN));
    showSize(scenario.sizeBytes);
    return {
        card:
            card('Cache size', referenceSize(curve).label, el('div', {class: 'row'}, slider, typed),
                el('div', {class: 'row'},
                    el('label',
                        {for: 'target'
                        },
                        title),
                    el('span', {}, '%'), target)),
        showSize,
    };
}

/** @param {Scenario} scenario @param {() => void} changed */
export function classControls({scales}, changed) {
    const rows = [...scales].map(([name, scale], i) => {
        const kept = el('input', {id: `keep-${i}`, type: 'checkbox', checked: scale !== 0});
        /** @param {number} factor */
        function rescale(factor) {
            scales.set(name, factor);
            kept.checked = factor !== 0;
            changed();
        }
        const input = factorInput(`scale-${i}`, `Load of ${name}, times today's`, scale, rescale);
        kept.addEventListener('change', () => {
            input.valueAsNumber = Number(kept.checked);
            rescale(input.valueAsNumber);
        });
        return el('div', {class: 'row'}, el('label', {}, kept, name), el('span', {}, '×'), input);
    });
    return card(
        'Classes', 'Untick to drop one', ...rows, note('× 2 is the same requests, twice as fast.'));
}

/** @param {Scenario} scenario @param {() => void} changed */
export function addControls({added}, changed) {
    const names = [...added.keys()];
    const list = el('div', {class: 'stack'});
    let like = names[0];
    /** @param {string} name @param {number} factor */
    function set(name, factor) {
        added.set(name, factor);
        changed();
    }
    /** @param {string} name @param {number} factor @param {string} focus */
    function setAndList(name, factor, focus) {
        set(name, factor);
        drawList();
        document.getElementById(focus)?.focus();
    }
    /** @param {string} name @param {number} i */
    function rowOf(name, i) {
        const factor = added.get(name) ?? 0;
        const click = () => setAndList(name, 0, 'add');
        return factor !== 0 &&
            el('div', {class: 'row'}, el('span', {}, `New, like ${name}`), el('span', {}, '×'),
                factorInput(
                    `added-${i}`, `New load, times that of ${name}`, factor, f => set(name, f)),
                el('button', {click, 'aria-label': `Remove the class like ${name}`}, '✕'));
    }
    function drawList() {
        fill(list, names.map(rowOf));
    }
    const add = () => setAndList(like, added.get(like) || 1, `added-${names.indexOf(like)}`);
    drawList();
    return card('Add a class', null,
        el('div', {class: 'controls'},
            chooser('like', 'Like', namedOptions(names), like, name => like = name),
            el('button', {id: 'add', click: add}, 'Add')),
        list,
        note('It has objects of its own, as a new customer would, and is counted with ' +
            'the class that it is like.'));
}
