// How each agent is doing, by its last hour of snapshots and by the alerts on it.

import {asDuration, counted, HOUR_S} from '../shared/format.js';
import {empty, state} from '../shared/parts.js';

import {ask, collectorUrl} from './api.js';

/** @typedef {{level: import('../shared/parts.js').Level, text: string, cure: string}} Health */
/** @typedef {Server & {health: Health, heard_ago_s: number}} Agent */

const LATE_WINDOWS = 2;
const SILENT_WINDOWS = 3;
const LEAST_LATENESS_S = 600;
const LEAST_SILENCE_S = 900;
const SEVERITY = {
    good: 0,
    warn: 1,
    bad: 2
};

/**
 * @param {Server} server
 * @param {number} agoS since it was last heard from
 * @param {number} windowS
 * @param {string[]} causes of the alerts that fire on it
 * @returns {Health}
 */
function healthOf(server, agoS, windowS, causes) {
    const behindS = server.behind_s ?? 0;
    if (causes.includes('silent') || agoS > Math.max(LEAST_SILENCE_S, SILENT_WINDOWS * windowS))
        return {level: 'bad', text: 'Silent', cure: 'Check that the agent runs and its log grows.'};
    if (server.clock_ahead_s) {
        const cure =
            `Its log is ${asDuration(server.clock_ahead_s)} ahead. Set the server's clock.`;
        return {level: 'warn', text: 'Wrong clock', cure};
    }
    if (causes.includes('late') || behindS > Math.max(LEAST_LATENESS_S, LATE_WINDOWS * windowS))
        return {level: 'warn', text: 'Late', cure: 'Check that the agent runs and can ship.'};
    if (causes.includes('skipping'))
        return {level: 'warn', text: 'Skipping lines', cure: 'Check --format against the log.'};
    if (!server.cache_bytes)
        return {level: 'warn', text: 'No cache size', cure: 'Give the agent --cache-size.'};
    return {level: 'good', text: 'Healthy', cure: ''};
}

/** @param {Agent} agent */
export function severityOf(agent) {
    return SEVERITY[agent.health.level];
}

/**
 * @param {Params} where the `pop` and the `server`, if not all
 * @returns {Promise<Agent[]>} the worst first
 */
export async function askAgents({pop, server}) {
    const [{servers}, {alerts}, {time}] = await Promise.all([
        ask('servers', {pop, server}),
        ask('alerts', {pop, state: 'firing', kind: 'agent', limit: '10000'}),
        ask('status'),
    ]);
    /**
     * @type {Map<string, number>} one that has stopped has no window, so its POP's length serves
     */
    const windowsAnHour = new Map();
    for (const s of servers)
        windowsAnHour.set(s.pop, Math.max(s.windows, windowsAnHour.get(s.pop) ?? 1));
    const agents = servers.map(s => {
        const own = alerts.filter(a => a.pop === s.pop && (a.server ?? s.server) === s.server);
        const agoS = Math.max(0, time - s.last_heard);
        const windowS = HOUR_S / (windowsAnHour.get(s.pop) ?? 1);
        return {...s, heard_ago_s: agoS, health: healthOf(s, agoS, windowS, own.map(a => a.cause))};
    });
    return agents.sort((a, b) => severityOf(b) - severityOf(a));
}

/** @param {Agent[]} agents the worst first @returns {Omit<Health, 'cure'>} */
export function healthOfAll(agents) {
    if (agents.length === 1)
        return agents[0].health;
    const unwell = agents.filter(severityOf);
    return unwell.length ? {level: unwell[0].health.level, text: `${unwell.length} unwell`}
                         : {level: 'good', text: `${agents.length} healthy`};
}

/** @param {Omit<Health, 'cure'>} health */
export function healthState({level, text}) {
    return state(level, text);
}

/** @param {Agent[]} agents */
export function agentsText(agents) {
    const pops = new Set(agents.map(agent => agent.pop));
    return `${counted(agents.length, 'agent')} in ${counted(pops.size, 'POP')}`;
}

/** @param {Params} where */
export function noAgents({pop, server}) {
    if (pop || server) {
        return empty(`Nothing has come from ${server ?? pop}`,
            'Check the name against the Fleet view, which lists all that have been heard.');
    }
    return empty('No agent has reported yet',
        'Start one beside each cache. Its first snapshot comes at the end of a window, ' +
            'five minutes by default, and this page then fills by itself.',
        `cacheprint-agent --input /var/log/nginx/access.log --output ${collectorUrl()} \\\n` +
            '  --state-dir /var/lib/cacheprint-agent --pop ams --cache-size 100GB');
}
