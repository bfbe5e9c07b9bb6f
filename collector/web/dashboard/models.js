// The cache models that the agents fitted, and the changes that they found.

import {asRate, asTime} from '../shared/format.js';
import {card, note} from '../shared/parts.js';
import {table} from '../shared/table.js';

import {link, nameOf} from './address.js';

const MOST_MARKS = 4;

/** @type {import('../shared/table.js').Column<{pop: string, server: string}>} */
const SERVER = {
    title: 'Server',
    value: row => row.server,
    cell: ({pop, server}) => link('fleet', {pop, server}, nameOf(server)),
};

/**
 * The latest changes, for the charts over time.
 * @param {Models} models
 */
export function changeMarks({changes}) {
    return [...changes].sort((a, b) => b.time - a.time).slice(0, MOST_MARKS).map(({time,
        server}) => ({x: time, label: `${nameOf(server)} changed`}));
}

/**
 * @param {Models} models
 * @param {number} agentCount of the servers that are shown
 */
export function modelCards({servers, changes}, agentCount) {
    const latestFirst = [...changes].sort((a, b) => b.time - a.time);
    return [
        changes.length > 0 &&
            card('Changes to the caches', 'As their logs show them',
                table('changes', latestFirst,
                    [
                        {title: 'Time (UTC)', value: c => c.time, cell: c => asTime(c.time)},
                        SERVER,
                        {title: 'Change', value: c => `The cache ${c.change}.`},
                    ])),
        servers.length > 0 &&
            card('Cache models', 'What the predictions are for',
                table('models', servers,
                    [
                        SERVER,
                        {title: 'Model', value: m => m.description},
                        {title: 'Outcomes right', value: m => m.agreement, format: asRate},
                    ]),
                servers.length < agentCount &&
                    note('The other servers are read as ideal LRU caches.')),
    ];
}
