// Which cache the curves and the what-if are about: one server, or a POP's servers as one.

import {asSpan} from '../shared/format.js';
import {chooser, empty, heading} from '../shared/parts.js';

import {go, nameOf, rangeAndWeight, rangeOf} from './address.js';
import {ask} from './api.js';
import {noAgents} from './health.js';

/** @typedef {import('../shared/dom.js').Child} Child */
/** @typedef {{query: Params, curve: Curve}} Cache */

/** @param {string[]} names @returns {[string, string][]} */
export function namedOptions(names) {
    return [...new Set(names)].map(name => [name, nameOf(name)]);
}

/** @param {Params} query @param {Curve} curve */
function cacheText({pop, server}, curve) {
    const shared = curve.merge === 'replay' ? ' They share objects, so apart they hit less.' : '';
    const span = asSpan(curve.from, curve.until);
    return server ? `${server}, ${span}.`
                  : `The servers of ${nameOf(pop ?? '')} as one cache, ${span}.${shared}`;
}

/**
 * A view of one cache: by default the busiest POP.
 * @template More
 * @param {string} title
 * @param {Params} params
 * @param {(query: Params) => Promise<More>} askMore asked at the same time as the curve
 * @param {(cache: Cache, more: More) => Child[]|Promise<Child[]>} draw
 * @returns {Promise<Child[]>}
 */
export async function cacheView(title, params, askMore, draw) {
    const last = rangeOf(params);
    const {pops} = await ask('pops', {last});
    if (!pops.length)
        return [heading([title], ''), noAgents({})];
    const {pop = pops.reduce((most, p) => p.bytes > most.bytes ? p : most).pop, server} = params;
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
        ...rangeAndWeight(params),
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
