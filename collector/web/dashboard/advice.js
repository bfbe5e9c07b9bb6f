// The view of why requests miss and what to change, for the fleet, a POP or a server.

import {adviceCards, adviceDetails} from '../shared/advice.js';
import {el} from '../shared/dom.js';
import {card, empty, heading, note, notice, sentence} from '../shared/parts.js';

import {go, nameOf, placeChooser, timeAndWeight, timeOf, weightOf} from './address.js';
import {ask, Refusal} from './api.js';
import {noAgents} from './health.js';

const TIME_HINT = 'In UTC, as 2026-01-31T12:00';

/** @param {Params} params @param {string} id @param {string} label @param {string} hint */
function addressField(params, id, label, hint) {
    const input = el('input', {id, class: 'time', value: params[id] ?? '', title: hint});
    input.addEventListener('change', () => go({[id]: input.value.trim()}));
    return el('label', {}, el('span', {}, label), input);
}

/** @param {Params} params @param {string} [refusal] */
function afterwardsCard(params, refusal) {
    return card('Afterwards', null,
        note('To see whether a change paid, give the time at which it was made, and an earlier ' +
            'time from which to compare as long a period. With two weeks of history, the outlook ' +
            'says when each POP falls below the target.'),
        el('div', {class: 'controls'}, addressField(params, 'changed', 'Changed at', TIME_HINT),
            addressField(params, 'compare-with', 'Compare with', TIME_HINT),
            addressField(params, 'target', `Target ${weightOf(params)} hits`, 'Such as 0.8')),
        refusal && notice('warn', sentence(refusal)));
}

/**
 * If the collector refuses what the user typed, the page still has the advice.
 * @param {Params} params
 * @param {Params} query
 */
async function askAdvice(params, query) {
    const {changed, target, 'compare-with': earlier} = params;
    const periods = changed && earlier ? {since: changed, last: '', 'compare-with': earlier} : {};
    const asked = {...query, ...periods, [`${weightOf(params)}-hit-rate`]: target};
    try {
        return {advice: await ask('advise', asked)};
    } catch (failure) {
        if (!(failure instanceof Refusal))
            throw failure;
        return {advice: await ask('advise', query), refusal: failure.message};
    }
}

/** @param {Params} params */
export async function adviceView(params) {
    const {pop, server} = params;
    const time = timeOf(params);
    const [{pops}, {servers}] = await Promise.all(
        [ask('pops', time), pop === undefined ? {servers: []} : ask('servers', {pop, ...time})]);
    if (!pops.length)
        return [heading(['Advice'], ''), noAgents({})];
    const place = server ?? pop;
    const top = heading(['Advice'], place === undefined ? 'The whole fleet' : nameOf(place),
        placeChooser('pop', [undefined, ...pops.map(p => p.pop)], pop,
            name => go({pop: name, server: undefined})),
        pop !== undefined &&
            placeChooser('server', [undefined, ...servers.map(s => s.server)], server,
                name => go({server: name})),
        ...timeAndWeight(params));
    const traffic =
        pop === undefined ? pops : servers.filter(s => server === undefined || s.server === server);
    if (!traffic.some(one => one.requests > 0))
        return [
            top, empty('No traffic in this time', 'Choose a longer time, or another POP or server.')
        ];
    const {advice, refusal} = await askAdvice(params, {pop, server, ...time, settled: 'true'});
    return [
        top,
        ...adviceCards(advice, weightOf(params)),
        afterwardsCard(params, refusal),
        ...adviceDetails(advice),
    ];
}
