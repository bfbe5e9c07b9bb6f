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
 * @param {{title: string, purpose: string, config: string, showsHeld?: boolean}} about
 *     With `showsHeld`, the record is the last run's even if its plan was held.
 * @param {(record: NonNullable<Plans[Planner]>, standing: NonNullable<Plans[Planner]>) =>
 *     import('../shared/dom.js').Child[]} draw
 */
export async function planView(planner, {title, purpose, config, showsHeld}, draw) {
    const [plans, {runs}] =
        await Promise.all([ask('plans'), ask(`plans/${planner}/history`, {limit: '10'})]);
    const standing = plans[planner];
    const failure = runs[0]?.outcome === 'failed' &&
        notice('bad', 'The last run made no plan. ', sentence(runs[0].reason));
    if (!standing) {
        const cure = `${purpose} Add a section like this to the collector's config, and send it ` +
            'SIGHUP. It plans once traffic has come.';
        return [heading([title], ''), failure, empty('There is no plan yet', cure, config)];
    }
    const last = runs.find(run => run.outcome !== 'failed');
    const record = showsHeld && last?.outcome === 'held'
        ? /** @type {typeof standing} */ (await ask(`plans/${last.id}`)) ?? standing
        : standing;
    const again = record === standing ? '' : ` and worked out again ${asTime(record.time)}`;
    const {since, until} = record.inputs;
    return [
        heading([title],
            `Put forward ${asTime(standing.time)}${again} UTC, on the traffic of ` +
                `${asSpan(since, until)}. Nothing is applied to a server.`,
            el('a', {href: `v1/plans/${record.id}`}, 'As JSON')),
        failure,
        ...warningsOf(record.plan),
        ...draw(record, standing),
        runsCard(runs),
    ];
}
