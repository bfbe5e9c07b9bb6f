// The cache models that the agents fitted, and the changes that they found.

import {asRate, asTime} from './format.js';
import {card, note} from './parts.js';
import {table} from './table.js';

const MOST_MARKS = 4;
const LONGEST_NAME = 16;

/** @typedef {import('./table.js').Column<{pop: string, server: string}>} ServerColumn */

/** @type {ServerColumn} */
const SERVER = {
    title: 'Server',
    value: row => row.server || '(no name)'
};

/** @param {Models['changes']} changes */
const latestFirst = changes => [...changes].sort((a, b) => b.time - a.time);

/**
 * The latest changes, for the charts over time.
 * @param {Models} models
 */
export function changeMarks({changes}) {
    return latestFirst(changes).slice(0, MOST_MARKS).map(({time, server}) => {
        const name = server.length > LONGEST_NAME ? `${server.slice(0, LONGEST_NAME)}…` : server;
        return {x: time, label: `${name || 'The cache'} changed`};
    });
}

/**
 * @param {Models} models
 * @param {ServerColumn} serverColumn
 */
export function changesCard({changes}, serverColumn = SERVER) {
    return changes.length > 0 &&
        card('Changes to the caches', 'As their logs show them',
            table('changes', latestFirst(changes), [
                {title: 'Time (UTC)', value: c => c.time, cell: c => asTime(c.time)},
                serverColumn,
                {title: 'Change', value: c => `The cache ${c.change}.`},
            ]));
}

/**
 * @param {Models} models
 * @param {ServerColumn} serverColumn
 * @param {number} agentCount of the servers that are shown
 */
export function modelsCard({servers}, serverColumn = SERVER, agentCount = 0) {
    return servers.length > 0 &&
        card('Cache models', 'What the predictions are for',
            table('models', servers,
                [
                    serverColumn,
                    {title: 'Model', value: m => m.description},
                    {title: 'Outcomes right', value: m => m.agreement, format: asRate},
                ]),
            servers.length < agentCount && note('The other servers are read as ideal LRU caches.'));
}
