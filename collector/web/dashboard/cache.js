// Which cache the curves and the what-if are about: one server, or a POP's servers as one.

import {asSpan} from '../shared/format.js';
import {chooser, empty, heading} from '../shared/parts.js';

import {go, nameOf, rangeAndWeight, rangeOf} from './address.js';
import {ask} from './api.js';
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
    const shared = curve.merge === 'replay' ? ' They share objects, so apart they hit less.' : '';
    const span = asSpan(curve.from, curve.until);
    return server
        ? `${server}, ${span}.`
        : `${pop ? `The servers of ${pop}` : 'All servers'} as one cache, ${span}.${shared}`;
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
 * @param {Params} params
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
    const controls = [
        chooser('pop', 'POP', namedOptions(names), pop, value => go({pop: value, server: ''})),
        chooser('server', 'Server', [['', 'all'], ...namedOptions(servers.map(s => s.server))],
            server ?? '', value => go({pop, server: value})),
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
    const [curve, more] =
        await Promise.all([ask('curve', {...query, fine: 'true'}), askMore(query)]);
    return [
        heading([title], cacheText(query, curve), ...controls),
        ...await draw({query, curve}, more),
    ];
}
