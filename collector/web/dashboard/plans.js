// What the two planners' views share: the standing plan, the runs behind it, and having none.

import {el} from '../shared/dom.js';
import {asRate, asSpan, asTime, signed} from '../shared/format.js';
import {card, empty, heading, notice, sentence, state, warningsOf} from '../shared/parts.js';
import {table} from '../shared/table.js';

import {ask} from './api.js';

/** @type {Record<string, [import('../shared/parts.js').Level, string]>} */
const OUTCOMES = {
    put_forward: ['good', 'Put forward'],
    held: ['warn', 'Held'],
    failed: ['bad', 'Failed'],
};

/** @param {PlanRun[]} runs */
function runsCard(runs) {
    return card('Recent runs', null, table('runs', runs, [
        {title: 'When, UTC', value: run => run.time, cell: run => asTime(run.time)},
        {title: 'Trigger', value: run => run.trigger},
        {title: 'Outcome', value: run => run.outcome, cell: run => state(...OUTCOMES[run.outcome])},
        {title: 'Gain', value: run => run.gain, format: signed(asRate)},
        {title: 'Why', value: run => run.reason},
    ]));
}

/**
 * @template {keyof Plans} Planner
 * @param {Planner} planner
 * @param {{title: string, purpose: string, config: string}} about
 * @param {(record: NonNullable<Plans[Planner]>) => import('../shared/dom.js').Child[]} draw
 */
export async function planView(planner, {title, purpose, config}, draw) {
    const [plans, {runs}] =
        await Promise.all([ask('plans'), ask(`plans/${planner}/history`, {limit: '10'})]);
    const record = plans[planner];
    const failure = runs[0]?.outcome === 'failed' &&
        notice('bad', 'The last run made no plan. ', sentence(runs[0].reason));
    if (!record) {
        const cure = `${purpose} Add a section like this to the collector's config, and send it ` +
            'SIGHUP. It plans once traffic has come.';
        return [heading([title], ''), failure, empty('There is no plan yet', cure, config)];
    }
    const {since, until} = record.inputs;
    return [
        heading([title],
            `Put forward ${asTime(record.time)} UTC, on the traffic of ${asSpan(since, until)}. ` +
                'Nothing is applied to a server.',
            el('a', {href: `v1/plans/${record.id}`}, 'As JSON')),
        failure,
        ...warningsOf(record.plan),
        ...draw(record),
        runsCard(runs),
    ];
}
