// The view of every agent's health, and of the collector's own.

import {el, fill} from '../shared/dom.js';
import {asCount, asDuration, asRate, asTime, ratio} from '../shared/format.js';
import {card, heading, note, notice, tiles} from '../shared/parts.js';
import {table} from '../shared/table.js';

import {link, nameOf, remember} from './address.js';
import {ask} from './api.js';
import {agentsText, askAgents, healthState, noAgents, severityOf} from './health.js';

/** @typedef {import('./health.js').Agent} Agent */

const SET_ASIDE = ['damaged', 'oversized', 'newer_version', 'conflict'];

/** @type {import('../shared/table.js').Column<Agent>} */
export const SERVER_COLUMN = {
    title: 'Server',
    value: agent => agent.server,
    cell: ({pop, server, shard, shards}) =>
        link('fleet', {pop, server}, nameOf(server) + (shards > 1 ? ` (${shard}/${shards})` : '')),
};

/** @type {import('../shared/table.js').Column<Agent>} */
export const HEALTH_COLUMN = {
    title: 'Agent',
    value: agent => -severityOf(agent),
    cell: agent => healthState(agent.health),
};

/** @param {Agent[]} agents */
export function agentsTable(agents) {
    return table('agents', agents, [
        SERVER_COLUMN,
        {title: 'POP', value: a => a.pop, cell: ({pop}) => link('fleet', {pop}, nameOf(pop))},
        HEALTH_COLUMN,
        {title: 'Last heard, ago', value: a => a.heard_ago_s, format: asDuration},
        {title: 'Log read to, UTC', value: a => a.newest, format: asTime},
        {title: 'Behind the fleet', value: a => a.behind_s, format: asDuration},
        {title: 'Lines, last hour', value: a => a.lines, format: asCount},
        {title: 'Not profiled', value: a => ratio(a.skipped, a.lines), format: asRate},
        ...agents.some(severityOf) ? [{title: 'What to do', value: (/** @type {Agent} */ a) => a.health.cure}] : [],
    ]);
}

/** @param {Agent[]} agents @param {string} typed */
function searchableAgents(agents, typed) {
    const list = el('div');
    const search = el('input', {
        id: 'find',
        type: 'search',
        value: typed,
        placeholder: 'Server, POP or state',
        'aria-label': 'Find a server, POP or state',
    });
    function draw() {
        const wanted = search.value.trim().toLowerCase();
        const found = agents.filter(
            a => [a.server, a.pop, a.health.text].some(text => text.toLowerCase().includes(wanted)));
        fill(list, [found.length ? agentsTable(found) : note('None matches. Type less.')]);
    }
    search.addEventListener('input', () => {
        remember({find: search.value});
        draw();
    });
    draw();
    return card('Each agent', search, list);
}

/** @param {Params} params */
export async function agentsView(params) {
    const [agents, status] = await Promise.all([askAgents({}), ask('status')]);
    const count = (/** @type {string} */ mood) => agents.filter(a => a.health.mood === mood).length;
    const setAside = SET_ASIDE.reduce((sum, outcome) => sum + status.snapshots[outcome], 0);
    const troubles = status.inputs.filter(input => input.trouble)
                         .map(input => notice('bad', `${input.input}: ${input.trouble}`));
    if (!agents.length)
        return [heading(['Agents'], ''), ...troubles, noAgents({})];
    return [
        heading(['Agents'], agentsText(agents)),
        ...troubles,
        tiles([
            {label: 'Healthy', value: asCount(count('good'))},
            {label: 'Need a look', value: asCount(count('warn')), mood: count('warn') > 0 && 'warn'},
            {label: 'Silent', value: asCount(count('bad')), mood: count('bad') > 0 && 'bad'},
            {label: 'Snapshots stored', value: asCount(status.snapshots.stored)},
            {
                label: 'Snapshots set aside',
                value: asCount(setAside),
                mood: setAside > 0 && 'warn',
                detail: setAside > 0 && el('a', {href: 'v1/set-aside'}, 'See why'),
            },
        ]),
        searchableAgents(agents, params.find ?? ''),
    ];
}
