// Numbers with their units, as the command line prints them. What is not known is a dash.

/** @typedef {(value: Maybe) => string} Format */

export const HOUR_S = 3600;
export const DAY_S = 86400;

/**
 * @param {(value: number) => string} format
 * @returns {Format}
 */
function orDash(format) {
    return value => typeof value === 'number' && Number.isFinite(value) ? format(value) : '–';
}

/** @param {number} value */
function threeDigits(value) {
    return Number(value.toPrecision(3));
}

/** @param {string[]} units each a thousand times the one before */
function inThousands(units) {
    return orDash(value => {
        let step = 0;
        while (Math.abs(threeDigits(value)) >= 1000 ** (step + 1) && step + 1 < units.length)
            step++;
        return `${threeDigits(value / 1000 ** step)} ${units[step]}`;
    });
}

const WHOLE = new Intl.NumberFormat('en-US', {maximumFractionDigits: 0});
const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

/** @type {[number, string][]} */
const DURATIONS = [[DAY_S, 'd'], [HOUR_S, 'h'], [60, 'min'], [1, 's'], [0.001, 'ms']];

export const asBytes = inThousands(['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB']);
export const asBps = inThousands(['bps', 'kbps', 'Mbps', 'Gbps', 'Tbps', 'Pbps']);
export const asPerSecond =
    orDash(value => `${value < 100 ? threeDigits(value) : asCount(value)}/s`);
export const asCount = orDash(value => WHOLE.format(value));
export const asRate = orDash(value => `${(100 * value).toFixed(1)}%`);
export const asRoundRate = orDash(value => `${threeDigits(100 * value)}%`);
export const asUsd = orDash(value => `${value < 0 ? '−' : ''}$${asCount(Math.abs(value))}`);

export const asDuration = orDash(seconds => {
    const [length, unit] = DURATIONS.find(([least]) => seconds >= least) ?? [1, 's'];
    return `${Number((seconds / length).toFixed(1))} ${unit}`;
});

export const asDay = orDash(epochS => {
    const date = new Date(1000 * epochS);
    return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
});

export const asClock = orDash(epochS => new Date(1000 * epochS).toUTCString().slice(-12, -7));
export const asTime = orDash(epochS => `${asDay(epochS)} ${asClock(epochS)}`);

/** @param {Format} format @returns {Format} the same for a change, with its sign */
export function signed(format) {
    return orDash(value => {
        const size = format(Math.abs(value));
        return size === format(0) ? size : (value < 0 ? '−' : '+') + size;
    });
}

export const asPoints = signed(orDash(value => `${(100 * value).toFixed(1)} pt`));

/** @param {number} count @param {string} noun @param {string} [plural] */
export function counted(count, noun, plural = `${noun}s`) {
    return `${asCount(count)} ${count === 1 ? noun : plural}`;
}

/** @param {number} fromS @param {number} untilS */
export function asSpan(fromS, untilS) {
    return `${asTime(fromS)} to ${asTime(untilS)} UTC, ${new Date(1000 * untilS).getUTCFullYear()}`;
}

/** @param {Maybe} part @param {Maybe} whole */
export function ratio(part, whole) {
    return typeof part === 'number' && whole ? part / whole : null;
}

/** @param {Maybe} after @param {Maybe} before */
export function difference(after, before) {
    return typeof after === 'number' && typeof before === 'number' ? after - before : null;
}

/** @template T @param {T[]} items @param {(item: T) => Maybe} value */
export function sumOf(items, value) {
    return items.reduce((sum, item) => sum + (value(item) ?? 0), 0);
}

/**
 * Reads a size as the command line does: 10GB, 1.5 TiB, or a bare binary K, M, G or T.
 * @param {string} text
 * @returns {number|null} bytes
 */
export function parseBytes(text) {
    const [, digits, prefix, rest] = /^\s*(\d*\.?\d+)\s*([kmgtp]?)(i?b?)\s*$/i.exec(text) ?? [];
    if (!digits)
        return null;
    const base = rest.toLowerCase() === 'b' ? 1000 : 1024;
    const power = prefix ? 1 + 'kmgtp'.indexOf(prefix.toLowerCase()) : 0;
    const bytes = Math.round(Number(digits) * base ** power);
    return bytes >= 1 && bytes <= 2 ** 60 ? bytes : null;
}
