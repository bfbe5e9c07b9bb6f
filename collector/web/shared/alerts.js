// A drift alert: what changed, since when, what it costs, and each cause's share.

import {el} from './dom.js';
import {asBps, asBytes, asDuration, asPoints, asRate, asTime, difference} from './format.js';
import {shareBar, state, tile, tiles} from './parts.js';
import {table} from './table.js';

/** @type {Record<string, string>} */
const CAUSES = {
    less_reuse: 'Its traffic reuses less',
    unstorable: 'More of it cannot be stored',
    squeezed: 'A neighbour squeezed it',
    shortfall: 'The cache falls short of its prediction',
    resized: 'The cache was made smaller',
    silent: 'The agent is silent',
    late: 'The agent is late',
    skipping: 'More lines cannot be read',
};

/** @param {string} cause */
export function causeText(cause) {
    return CAUSES[cause] ?? cause;
}

/** @param {Alert} alert */
export function subjectOf(alert) {
    const place = alert.server || alert.pop;
    return (alert.class === '*' ? 'All traffic' : alert.class) +
        (place ? ` ${alert.server ? 'on' : 'at'} ${place}` : '');
}

/** @param {Alert} alert of its POP @param {string} server @returns {boolean} whether it is hurt */
export function concerns(alert, server) {
    return alert.server === null ? alert.servers?.includes(server) ?? true
                                 : alert.server === server;
}

/** @param {Alert} alert @returns {Weight} the hit rate that showed it */
export function weightOfAlert(alert) {
    return alert.found_by === 'bytes' ? 'byte' : 'request';
}

/** @param {Alert[]} alerts @returns {Alert[]} those that fire, the costliest first */
export function firingOf(alerts) {
    const firing = alerts.filter(alert => alert.state === 'firing');
    return firing.sort((a, b) => (b.extra_midgress_bps ?? 0) - (a.extra_midgress_bps ?? 0));
}

/** @param {Alert} alert */
export function alertState(alert) {
    if (alert.state === 'firing')
        return state('bad', 'Firing');
    return state(alert.outcome === 'recovered' ? 'good' : 'warn', `Resolved: ${alert.outcome}`);
}

/** @param {Alert} alert */
function lossTiles(alert) {
    const weight = weightOfAlert(alert);
    const [rate, usual] = [alert[`${weight}_hit_rate`], alert[`usual_${weight}_hit_rate`]];
    const restoring = alert.restore_bytes ? asBytes(alert.restore_bytes) : 'None known';
    return [
        tile(`Hit rate, by ${weight}s`, asRate(rate),
            `${asPoints(difference(rate, usual))} from ${asRate(usual)}`),
        tile('Extra midgress', asBps(alert.extra_midgress_bps),
            `${asBytes(alert.extra_midgress_bytes)} in all`),
        tile('Size that restores it', restoring, `it has ${asBytes(alert.cache_bytes)}`),
    ];
}

/** @param {Alert} alert */
function causesTable(alert) {
    const causes = [...alert.causes].sort((a, b) => b.share - a.share);
    return table(`causes-${alert.id}`, causes, [
        {title: 'Cause', value: c => causeText(c.cause)},
        {title: 'Blame', value: c => c.share, cell: c => shareBar(c.share, causeText(c.cause))},
        {title: 'Share', value: c => c.share, format: asRate},
        {title: 'Byte hits', value: c => -c.byte_loss, format: asPoints},
        {title: 'Request hits', value: c => -c.request_loss, format: asPoints},
    ]);
}

/** @param {Alert} alert @param {...import('./dom.js').Child} links */
export function alertCard(alert, ...links) {
    const since = tile('Since, UTC', asTime(alert.since),
        alert.resolved ? `lasted ${asDuration(alert.resolved - alert.since)}`
                       : `fired ${asTime(alert.time)}`);
    const explained = alert.causes.length > 0;
    const title = `${subjectOf(alert)}: ${causeText(alert.cause).toLowerCase()}`;
    const story = el('div', {class: 'stack'}, el('p', {}, alert.summary),
        tiles([since, ...explained ? lossTiles(alert) : []]),
        links.length > 0 && el('div', {class: 'controls'}, ...links));
    return el('article', {class: `card ${alert.state}`},
        el('header', {}, el('h2', {}, title), alertState(alert)),
        el('div', {class: 'columns'}, story, explained && causesTable(alert)));
}
