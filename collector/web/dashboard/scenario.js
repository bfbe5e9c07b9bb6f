// What the user has changed on the what-if page, as parameters of its address and as a --mix.

import {rankedClasses, referenceSize} from '../shared/curves.js';
import {parseBytes} from '../shared/format.js';

/**
 * @typedef {object} Scenario
 * @property {number} sizeBytes
 * @property {Map<string, number>} scales of today's classes: 0 drops one
 * @property {Map<string, number>} added new traffic like a class of today's, with objects of its
 *     own, as a multiple of that class
 */

export const MAX_FACTOR = 1000;

/** @param {string|undefined} text */
export function parseFactor(text) {
    const factor = text?.trim() ? Number(text) : NaN;
    return factor >= 0 && factor <= MAX_FACTOR ? factor : null;
}

/** @param {Params} params @param {Curve} curve of today @returns {Scenario} */
export function scenarioOf(params, curve) {
    const names = rankedClasses(curve).map(c => c.class);
    /** @param {string} prefix @param {number} otherwise */
    const factors = (prefix, otherwise) =>
        new Map(names.map(name => [name, parseFactor(params[`${prefix}.${name}`]) ?? otherwise]));
    return {
        sizeBytes: parseBytes(params.size ?? '') ?? referenceSize(curve).x,
        scales: factors('scale', 1),
        added: factors('add', 0),
    };
}

/** @param {Scenario} scenario @param {Curve} curve of today @returns {Params} */
export function paramsOf({sizeBytes, scales, added}, curve) {
    return Object.fromEntries([
        ['size', sizeBytes === referenceSize(curve).x ? '' : String(sizeBytes)],
        ...[...scales].map(
            ([name, factor]) => [`scale.${name}`, factor === 1 ? '' : String(factor)]),
        ...[...added].map(([name, factor]) => [`add.${name}`, factor === 0 ? '' : String(factor)]),
    ]);
}

/** @param {Scenario} scenario @returns {string} empty if the traffic is today's */
export function mixOf({scales, added}) {
    const terms = [...scales].flatMap(([name, scale]) => {
        const quoted = `"${name.replaceAll('"', '""')}"`;
        const more = added.get(name);
        return more ? [`${quoted}*${scale}`, `${quoted}*${more}`]
            : scale === 1 ? []
                          : [`${quoted}*${scale}`];
    });
    return terms.length ? ['*', ...terms].join(' + ') : '';
}

/** @param {Scenario} scenario */
export function hasTraffic({scales, added}) {
    return [...scales.values(), ...added.values()].some(Boolean);
}
