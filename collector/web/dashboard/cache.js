// Which cache the curves and the what-if are about: one server, or a POP's servers.

import {asSpan, counted, sumOf} from '../shared/format.js';
import {chooser, empty, heading, notice, sentence} from '../shared/parts.js';

import {go, nameOf, placeChooser, timeAndWeight, timeOf, timeText} from './address.js';
import {ask, Refusal} from './api.js';
import {noAgents} from './health.js';

/** @typedef {import('../shared/dom.js').Child} Child */
/** @typedef {{query: Params, curve: Curve, whyPooled?: string}} Cache */

/** By default. A server's recent windows are not added up into hours, so a day of them is slow. */
const SERVER_RANGE = '6h';

const MAX_NAMES = 3;

/** Servers as deployed are each read a window at a time. This many take about a second. */
const USUAL_WINDOWS = 600;

/** @param {Server[]} servers in their last hour @returns {string} the range to read by default */
function deployedRange(servers) {
    const hours = USUAL_WINDOWS / sumOf(servers, s => s.windows);
    return hours >= 24 ? '1d' : hours >= 6 ? '6h' : '1h';
}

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
    const place = server !== undefined ? nameOf(server) : `The servers of ${nameOf(pop ?? '')}`;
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
        return {...await cacheOf(query), whyPooled: failure.message};
    }
}

/** @param {Pop[]} pops @param {string} [server] whose POP it is; else it is the busiest */
async function likelyPop(pops, server) {
    const own = server !== undefined ? (await ask('servers', {server})).servers[0] : undefined;
    return (own ?? pops.reduce((most, pop) => pop.bytes > most.bytes ? pop : most)).pop;
}

/**
 * A view that refreshes reads the merges that are ready. Any other has its time fixed, and reads
 * all of it as a command does, so that later questions and commands get the same traffic.
 * @param {Params} params
 * @returns {Promise<Params>}
 */
async function readingOf({settled, until}) {
    return settled ? {settled} : {until: until || timeText((await ask('status')).newest ?? 0)};
}

/** @param {Server[]} servers of a POP */
function unsizedNotice(servers) {
    const unsized = servers.filter(s => s.requests && !s.cache_bytes).map(s => nameOf(s.server));
    if (!unsized.length || !servers.some(s => s.cache_bytes))
        return null;
    const others = unsized.length - MAX_NAMES;
    const names = unsized.slice(0, MAX_NAMES).join(', ') +
        (others > 0 ? ` and ${counted(others, 'other server')}` : '');
    return notice('warn',
        `The cache size of ${names} is not known. Today's size is the total of the rest, while ` +
            'the charts are for one pooled cache with the traffic of all. Give each agent ' +
            '--cache-size, or choose one server.');
}

/**
 * A view of one cache.
 * @template More
 * @param {string} title
 * @param {Params} params with `pooled` as `true` or `false`, for a POP's servers, and with
 *     `settled` if the view refreshes
 * @param {(query: Params) => Promise<More>} askMore asked at the same time as the curve
 * @param {(cache: Cache, more: More) => Child[]|Promise<Child[]>} draw
 * @returns {Promise<Child[]>}
 */
export async function cacheView(title, params, askMore, draw) {
    const {server} = params;
    const whole = server === undefined;
    const usualTime = timeOf(params, whole ? undefined : SERVER_RANGE);
    const {pops} = await ask('pops', usualTime);
    if (!pops.length)
        return [heading([title], ''), noAgents({})];
    const pop = params.pop ?? await likelyPop(pops, server);
    const {servers} = await ask('servers', {pop, ...whole ? {until: params.until} : usualTime});
    const separable =
        whole && servers.length > 1 && servers.every(s => s.cache_bytes || !s.requests);
    const apart = separable && params.pooled !== 'true';
    const time = apart ? timeOf(params, deployedRange(servers)) : usualTime;
    const controls = [
        placeChooser('pop', pops.map(p => p.pop), pop, name => go({pop: name, server: undefined})),
        placeChooser('server', [undefined, ...servers.map(s => s.server)], server,
            name => go({pop, server: name})),
        separable &&
            chooser('pooled', 'Caches', [['false', 'as deployed'], ['true', 'pooled']],
                params.pooled ?? '', pooled => go({pooled})),
        ...timeAndWeight({...params, ...time}),
    ];
    const traffic =
        whole ? pops.filter(p => p.pop === pop) : servers.filter(s => s.server === server);
    if (!traffic.some(place => place.requests > 0)) {
        return [
            heading([title], '', ...controls),
            empty(`No traffic from ${nameOf(server ?? pop)} in this time`,
                'Choose a longer time, or another POP or server.'),
        ];
    }
    const query = {pop, server, ...time, ...await readingOf(params)};
    const [cache, more] = await Promise.all([askCache(query, apart), askMore(query)]);
    return [
        heading([title], cacheText(query, cache.curve), ...controls),
        whole && unsizedNotice(servers),
        cache.whyPooled &&
            notice('warn', 'This is for one pooled cache, as the servers cannot be read apart. ',
                sentence(cache.whyPooled)),
        ...await draw(cache, more),
    ];
}
