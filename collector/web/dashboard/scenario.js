// What the user has changed on the what-if page, as parameters of its address and as a --mix.

import {rankedClasses, referenceSize} from '../shared/curves.js';
import {asCount, parseBytes} from '../shared/format.js';

/**
 * Its numbers are as the user gave them, or NaN: problemOf() says if they can be asked about.
 * @typedef {object} Scenario
 * @property {number} sizeBytes
 * @property {number|null} targetPercent a hit rate, for which the size is found
 * @property {Map<string, number>} scales of today's classes: 0 drops one
 * @property {Map<string, number>} added new traffic like a class of today's, with objects of its
 *     own, as a multiple of that class
 */

export const MAX_FACTOR = 1000;

/** @param {Params} params @param {Curve} curve of today @returns {Scenario} */
export function scenarioOf(params, curve) {
    const names = rankedClasses(curve).map(c => c.class);
    /** @param {string} prefix @param {number} otherwise */
    const factors = (prefix, otherwise) =>
        new Map(names.map(name => [name, Number(params[`${prefix}.${name}`] || otherwise)]));
    return {
        sizeBytes: params.size ? parseBytes(params.size) ?? NaN : referenceSize(curve).x,
        targetPercent: params.target ? Number(params.target) : null,
        scales: factors('scale', 1),
        added: factors('add', 0),
    };
}

/** @param {Scenario} scenario @param {Curve} curve of today @returns {Params} */
export function paramsOf({sizeBytes, targetPercent, scales, added}, curve) {
    const resized = targetPercent === null && sizeBytes !== referenceSize(curve).x;
    return Object.fromEntries([
        ['size', resized ? String(sizeBytes) : ''],
        ['target', String(targetPercent ?? '')],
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

/** @param {Scenario} scenario @returns {string|undefined} why it has no answer, and what to do */
export function problemOf({sizeBytes, targetPercent, scales, added}) {
    const factors = [...scales, ...added];
    const wrong = factors.find(([, factor]) => !(factor >= 0 && factor <= MAX_FACTOR));
    if (wrong)
        return `The factor of ${wrong[0]} must be a number from 0 to ${asCount(MAX_FACTOR)}.`;
    if (!factors.some(([, factor]) => factor))
        return 'No traffic is left. Keep at least one class, or add one.';
    if (targetPercent === null)
        return sizeBytes ? undefined : 'Give the cache size with its unit, as in 250GB or 1.5TiB.';
    return targetPercent > 0 && targetPercent <= 100
        ? undefined
        : 'The target hit rate must be over 0% and at most 100%.';
}
