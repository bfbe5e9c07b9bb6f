// How each agent is doing, by the collector's warnings, its last snapshot and the alerts on it.

import {concerns} from '../shared/alerts.js';
import {counted} from '../shared/format.js';
import {empty, state} from '../shared/parts.js';

import {nameOf} from './address.js';
import {ask, collectorUrl} from './api.js';

/** @typedef {{level: import('../shared/parts.js').Level, text: string}} Health */
/** @typedef {Health & {cure: string}} Fault */
/** @typedef {Server & {faults: Fault[], health: Health, heard_ago_s: number}} Agent */

const LATE_WINDOWS = 2;
const SILENT_WINDOWS = 3;
const LEAST_LATENESS_S = 600;
const LEAST_SILENCE_S = 900;
const SEVERITY = {
    good: 0,
    warn: 1,
    bad: 2
};

/** @type {Health} */
const HEALTHY = {
    level: 'good',
    text: 'Healthy'
};
/** @type {Record<string, Fault>} by the cause of an alert */
const FAULTS = {
    silent: {level: 'bad', text: 'Silent', cure: 'Check that the agent runs and its log grows.'},
    late: {level: 'warn', text: 'Late', cure: 'Check that the agent runs and can ship.'},
    skipping: {level: 'warn', text: 'Skipping lines', cure: 'Check --format against the log.'},
};

/**
 * @param {Server} server
 * @param {number} agoS since it was last heard from
 * @param {string[]} causes of the alerts that fire on it
 * @returns {Fault[]} the worst first
 */
function faultsOf({warnings, behind_s, window_s}, agoS, causes) {
    const warned = (/** @type {string} */ kind) => warnings.some(w => w.kind === kind);
    // With either, its log time falls behind though it sends on time.
    const explained = warned('unreadable') || warned('clock');
    const silent = agoS > Math.max(LEAST_SILENCE_S, SILENT_WINDOWS * window_s) ||
        (causes.includes('silent') && !explained);
    const late = causes.includes('late') ||
        (behind_s ?? 0) > Math.max(LEAST_LATENESS_S, LATE_WINDOWS * window_s);
    /** @type {Fault[]} */
    const faults = warnings.map(
        w => ({level: w.kind === 'unreadable' ? 'bad' : 'warn', text: w.title, cure: w.text}));
    if (silent || (late && !explained))
        faults.unshift(silent ? FAULTS.silent : FAULTS.late);
    if (causes.includes('skipping') && !warned('skipping') && !warned('unreadable'))
        faults.push(FAULTS.skipping);
    return faults;
}

/** @param {Agent} agent */
export function severityOf(agent) {
    return SEVERITY[agent.health.level];
}

/**
 * @param {Params} where the `pop` and the `server`, if not all
 * @param {Params} [detail] more parameters of the route
 * @returns {Promise<Agent[]>} the worst first
 */
export async function askAgents({pop, server}, detail = {}) {
    const [{servers}, {alerts}, {time}] = await Promise.all([
        ask('servers', {pop, server, ...detail}),
        ask('alerts', {pop, state: 'firing', kind: 'agent', limit: '10000'}),
        ask('status'),
    ]);
    const agents = servers.map(s => {
        const own = alerts.filter(a => a.pop === s.pop && concerns(a, s.server));
        const agoS = Math.max(0, time - s.last_heard);
        const faults = faultsOf(s, agoS, own.map(a => a.cause));
        return {...s, heard_ago_s: agoS, faults, health: faults[0] ?? HEALTHY};
    });
    return agents.sort((a, b) => severityOf(b) - severityOf(a));
}

/** @param {Agent[]} agents the worst first @returns {Health} */
export function healthOfAll(agents) {
    if (agents.length === 1)
        return agents[0].health;
    const unwell = agents.filter(severityOf);
    return unwell.length ? {level: unwell[0].health.level, text: `${unwell.length} unwell`}
                         : {level: 'good', text: `${agents.length} healthy`};
}

/** @param {Health} health */
export function healthState({level, text}) {
    return state(level, text);
}

/** @param {Agent[]} agents */
export function agentsText(agents) {
    const pops = new Set(agents.map(agent => agent.pop));
    return `${counted(agents.length, 'agent')} in ${counted(pops.size, 'POP')}`;
}

/** @param {Agent[]} agents @param {Status} status */
export function versionsText(agents, {version}) {
    const others = agents.filter(agent => agent.agent_version !== version).length;
    return others
        ? `The collector is version ${version}; ${counted(others, 'agent')} gave another or none.`
        : `The collector and every agent are version ${version}.`;
}

/** @param {Params} where */
export function noAgents({pop, server}) {
    const place = server ?? pop;
    if (place !== undefined) {
        return empty(`Nothing has come from ${nameOf(place)}`,
            'Check the name against the Fleet view, which lists all that have been heard.');
    }
    return empty('No agent has reported yet',
        'Start one beside each cache. Its first snapshot comes at the end of a window, ' +
            'five minutes by default, and this page then fills by itself.',
        `cacheprint-agent --input /var/log/nginx/access.log --output ${collectorUrl()} \\\n` +
            '  --state-dir /var/lib/cacheprint-agent --pop ams --cache-size 100GB');
}
