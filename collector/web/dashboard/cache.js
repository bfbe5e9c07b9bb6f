// Which cache the curves and the what-if are about: one server, or a POP's servers.

import {asSpan} from '../shared/format.js';
import {chooser, empty, heading} from '../shared/parts.js';

import {go, nameOf, rangeAndWeight, rangeOf} from './address.js';
import {ask, Refusal} from './api.js';
import {noAgents} from './health.js';

/** @typedef {import('../shared/dom.js').Child} Child */
/** @typedef {{query: Params, curve: Curve}} Cache */

/** By default. A server's recent windows are not added up into hours, so a day of them is slow. */
const SERVER_RANGE = '6h';

/** @param {string[]} names @returns {[string, string][]} */
export function namedOptions(names) {
    return [...new Set(names)].map(name => [name, nameOf(name)]);
}

/** @param {Params} query @param {Curve} curve */
function cacheText({pop, server}, curve) {
    const how = curve.pooled ? ` The charts are for one pooled cache that takes all their traffic.`
        : (curve.servers ?? 1) > 1 ? ' They are as deployed: each size is their total.'
                                   : '';
    const shared = curve.merge === 'replay' ? ' They share objects, so apart they hit less.' : '';
    const place = server || `The servers of ${nameOf(pop ?? '')}`;
    return `${place}, ${asSpan(curve.from, curve.until)}.${how}${shared}`;
}

/**
 * @param {Params} query
 * @param {boolean} apart if the collector refuses that, as for too long a time, they are pooled
 * @returns {Promise<Cache>}
 */
async function askCache(query, apart) {
    /** @param {Params} asked */
    const cacheOf = async asked =>
        ({query: asked, curve: await ask('curve', {...asked, fine: 'true'})});
    try {
        return await cacheOf(apart ? {...query, 'as-deployed': 'true'} : query);
    } catch (failure) {
        if (!apart || !(failure instanceof Refusal))
            throw failure;
        const {curve} = await cacheOf(query);
        const why =
            `this is for one pooled cache, as the servers cannot be read apart: ${failure.message}`;
        return {query, curve: {...curve, warnings: [why, ...curve.warnings]}};
    }
}

/** @param {Pop[]} pops @param {string} [server] whose POP it is; else it is the busiest */
async function likelyPop(pops, server) {
    const own = server ? (await ask('servers', {server})).servers[0] : undefined;
    return (own ?? pops.reduce((most, pop) => pop.bytes > most.bytes ? pop : most)).pop;
}

/**
 * A view of one cache.
 * @template More
 * @param {string} title
 * @param {Params} params with `pooled` as `true` or `false`, for a POP's servers
 * @param {(query: Params) => Promise<More>} askMore asked at the same time as the curve
 * @param {(cache: Cache, more: More) => Child[]|Promise<Child[]>} draw
 * @returns {Promise<Child[]>}
 */
export async function cacheView(title, params, askMore, draw) {
    const last = params.server ? params.last ?? SERVER_RANGE : rangeOf(params);
    const {pops} = await ask('pops', {last});
    if (!pops.length)
        return [heading([title], ''), noAgents({})];
    const {server} = params;
    const pop = params.pop ?? await likelyPop(pops, server);
    const [{servers}, traffic] = await Promise.all([
        ask('servers', {pop}),
        server ? ask('servers', {pop, server, last}).then(answer => answer.servers)
               : pops.filter(p => p.pop === pop),
    ]);
    const names = pops.map(p => p.pop);
    const active = servers.filter(s => s.requests > 0);
    const separable = !server && servers.length > 1 && active.every(s => s.cache_bytes);
    const controls = [
        chooser('pop', 'POP', namedOptions(names), pop, value => go({pop: value, server: ''})),
        chooser('server', 'Server', [['', 'all'], ...namedOptions(servers.map(s => s.server))],
            server ?? '', value => go({pop, server: value})),
        separable &&
            chooser('pooled', 'Caches', [['false', 'as deployed'], ['true', 'pooled']],
                params.pooled ?? '', pooled => go({pooled})),
        ...rangeAndWeight({...params, last}),
    ];
    if (!traffic.some(place => place.requests > 0)) {
        return [
            heading([title], '', ...controls),
            empty(`No traffic from ${server ?? pop} in this time`,
                'Choose a longer time, or another POP or server.'),
        ];
    }
    const query = {pop, server, last, settled: 'true'};
    const [cache, more] =
        await Promise.all([askCache(query, separable && params.pooled !== 'true'), askMore(query)]);
    return [
        heading([title], cacheText(query, cache.curve), ...controls),
        ...await draw(cache, more),
    ];
}
