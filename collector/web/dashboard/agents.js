// The view of every agent's health, and of the collector's own.

import {el, fill} from '../shared/dom.js';
import {asCount, asDuration, asRate, asTime} from '../shared/format.js';
import {card, heading, note, notice, tile, tiles} from '../shared/parts.js';
import {table} from '../shared/table.js';

import {link, nameOf, remember} from './address.js';
import {ask} from './api.js';
import {agentsText, askAgents, healthState, noAgents, severityOf, versionsText} from './health.js';

/** @typedef {import('./health.js').Agent} Agent */

const SET_ASIDE = ['doubted', 'damaged', 'oversized', 'newer_version', 'conflict'];

/** @param {import('../shared/dom.js').Child[]} items */
function lines(items) {
    return el('div', {}, ...items.map(item => el('div', {}, item)));
}

/** @type {import('../shared/table.js').Column<Pick<Agent, 'pop'|'server'> & Partial<Agent>>} */
export const SERVER_COLUMN = {
    title: 'Server',
    value: agent => agent.server,
    cell: ({pop, server, shard, shards = 1}) =>
        link('fleet', {pop, server}, nameOf(server) + (shards > 1 ? ` (${shard}/${shards})` : '')),
};

/** @type {import('../shared/table.js').Column<Agent>} */
export const HEALTH_COLUMN = {
    title: 'Agent',
    value: agent => -severityOf(agent),
    cell: ({faults, health}) => lines((faults.length ? faults : [health]).map(healthState)),
};

/** @type {import('../shared/table.js').Column<Agent>} */
const CURE_COLUMN = {
    title: 'What to do',
    value: agent => agent.faults[0]?.cure ?? '',
    cell: agent => lines(agent.faults.map(fault => fault.cure)),
};

/** @param {Agent[]} agents */
export function agentsTable(agents) {
    return table('agents', agents, [
        SERVER_COLUMN,
        {title: 'POP', value: a => a.pop, cell: ({pop}) => link('fleet', {pop}, nameOf(pop))},
        HEALTH_COLUMN,
        {title: 'Version', value: a => a.agent_version},
        {title: 'Last heard, ago', value: a => a.heard_ago_s, format: asDuration},
        {title: 'Log read to, UTC', value: a => a.newest, format: asTime},
        {title: 'Behind the fleet', value: a => a.behind_s, format: asDuration},
        {title: 'Lines, last hour', value: a => a.lines, format: asCount},
        {title: 'Lines skipped', value: a => a.skipped_share, format: asRate},
        ...agents.some(severityOf) ? [CURE_COLUMN] : [],
    ]);
}

/** @param {Agent[]} agents @param {string} typed */
function searchableAgents(agents, typed) {
    const list = el('div');
    const search = el('input', {
        id: 'find',
        type: 'search',
        value: typed,
        placeholder: 'Server, POP, state, version',
        'aria-label': 'Find a server, POP, state or version',
    });
    search.setSelectionRange(typed.length, typed.length);
    function draw() {
        const wanted = search.value.trim().toLowerCase();
        const found = agents.filter(a => [a.server, a.pop, a.agent_version ?? '', a.health.text,
                                        ...a.faults.map(f => f.text)]
                                             .some(text => text.toLowerCase().includes(wanted)));
        fill(list, [found.length ? agentsTable(found) : note('None matches. Type less.')]);
    }
    search.addEventListener('input', () => {
        remember({find: search.value});
        draw();
    });
    draw();
    return card('Each agent', search, list);
}

/** @type {Record<string, (messages: string) => string>} */
const GAPS = {
    retention: messages => `retention removed ${messages} before they were read`,
    compaction: messages => `compaction removed ${messages} before they were read`,
    truncation: () => 'the topic was made again or cut short, and may have lost messages',
    skipped: messages => `up to ${messages} were skipped, which --catch-up always would read`,
};

/**
 * What has happened to the collector. The red bar has what is wrong now.
 * @param {Status} status
 */
function collectorNotices({inputs, refused_reload: refusal}) {
    const losses = inputs.flatMap(({input, gaps}) => (gaps ?? []).map(gap => {
        const what = GAPS[gap.cause](`${asCount(gap.messages)} of its messages`);
        return `${input}: ${what}. The last time was ${asTime(gap.last)}.`;
    }));
    const reload = refusal ? [`The collector runs on its old config: ${refusal}.`] : [];
    return [...reload, ...losses].map(text => notice('warn', text));
}

/** @param {Params} params */
export async function agentsView(params) {
    const [agents, status] = await Promise.all([askAgents({}), ask('status')]);
    const count = (/** @type {string} */ level) =>
        agents.filter(a => a.health.level === level).length;
    const setAside = SET_ASIDE.reduce((sum, outcome) => sum + status.snapshots[outcome], 0);
    const why = el('a', {href: 'v1/set-aside'}, 'See why');
    const troubles = collectorNotices(status);
    if (!agents.length)
        return [heading(['Agents'], ''), ...troubles, noAgents({})];
    return [
        heading(['Agents'], `${agentsText(agents)}. ${versionsText(agents, status)}`),
        ...troubles,
        tiles([
            tile('Healthy', asCount(count('good'))),
            tile('Need a look', asCount(count('warn')), null, count('warn') > 0 && 'warn'),
            tile('Silent or unreadable', asCount(count('bad')), null, count('bad') > 0 && 'bad'),
            tile('Snapshots stored', asCount(status.snapshots.stored)),
            tile('Snapshots set aside', asCount(setAside), setAside > 0 && why,
                setAside > 0 && 'warn'),
        ]),
        searchableAgents(agents, params.find ?? ''),
    ];
}
