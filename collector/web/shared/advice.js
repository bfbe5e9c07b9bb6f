// The cards of `advise`: what to change, why requests miss, and whether a change paid.

import {el} from './dom.js';
import {asBytes, asCount, asPoints, asRate, asSpan, asUsd, ratio} from './format.js';
import {card, columns, note, notice, shareBar, state, tile, tiles, warningsOf} from './parts.js';
import {table} from './table.js';

/** @type {Record<string, string>} */
const MISS_CAUSES = {
    first_use: 'Not asked for before',
    key_variant: 'A known object under a new key',
    uncacheable: 'May not be stored',
    expired: 'Past its TTL',
    idle: 'Dropped for going unused',
    admission: 'Asked for too few times to be stored',
    too_large: 'Over the size limit',
    purged: 'Purged',
    capacity: 'Evicted for lack of room',
    unexplained: 'Should have hit, by the model',
};

/** @type {Record<string, import('./parts.js').Level>} */
const VERDICT_LEVELS = {
    paid: 'good',
    cost: 'bad',
    holds: 'good',
    below: 'bad',
};

/** @param {Maybe} usd of which a small sum keeps its cents */
function asSaving(usd) {
    return typeof usd === 'number' && usd > 0 && usd < 100 ? `$${usd.toFixed(2)}` : asUsd(usd);
}

/** @param {AdviceAction} action @param {number} index */
function actionCard(action, index) {
    return card(`${index + 1}. ${action.title}`,
        action.needs_judgement && state('warn', 'needs your judgement'), tiles([
            tile('Request hits', asRate(action.request_hit_rate), asPoints(action.request_gain)),
            tile('Byte hits', asRate(action.byte_hit_rate), asPoints(action.byte_gain)),
            tile('Origin bytes saved', asBytes(action.origin_bytes_saved_per_month), 'a month'),
            tile('Saves', asSaving(action.usd_per_month), 'a month'),
        ]),
        el('p', {}, el('strong', {}, 'Evidence: '), action.evidence),
        el('p', {}, el('strong', {}, 'Risk: '), action.risk),
        el('pre', {id: `action-${index + 1}-lines`}, action.config));
}

/** @param {Advice} advice @param {Weight} weight */
function causesCard(advice, weight) {
    /** @param {MissCause} row */
    const share = row => ratio(row[`${weight}s`], advice[`${weight}s`]);
    const rows = advice.causes.filter(row => row.class === '*' && row.requests > 0)
                     .sort((a, b) => b[`${weight}s`] - a[`${weight}s`]);
    return card('Why requests miss', 'Each miss has one cause', table('causes', rows, [
        {title: 'Cause', value: row => row.cause},
        {title: 'The object', value: row => MISS_CAUSES[row.cause]},
        {title: `By ${weight}s`, value: share, cell: row => shareBar(share(row), 'Share')},
        {title: 'Of requests', value: row => ratio(row.requests, advice.requests), format: asRate},
        {title: 'Of bytes', value: row => ratio(row.bytes, advice.bytes), format: asRate},
    ]));
}

/** @param {Comparison} comparison */
function comparisonCard({before, expected, after, verdict, summary}) {
    const rows = [
        {name: 'Before', span: asSpan(before.from, before.until), ...before},
        {name: 'After, had only the traffic changed', span: '', ...expected},
        {name: 'After', span: asSpan(after.from, after.until), ...after},
    ];
    return card('Did the change pay?', null, notice(VERDICT_LEVELS[verdict] ?? 'warn', summary),
        table('comparison', rows, [
            {title: 'Period', value: row => row.name},
            {title: 'Time', value: row => row.span},
            {title: 'Request hits', value: row => row.request_hit_rate, format: asRate},
            {title: 'Byte hits', value: row => row.byte_hit_rate, format: asRate},
        ]));
}

/** @param {Outlook[]} outlooks the soonest first */
function outlookCard(outlooks) {
    const known = outlooks.filter(row => row.verdict !== 'too_short')
                      .sort((a, b) => (a.date ?? Infinity) - (b.date ?? Infinity) || 0);
    return known.length > 0 &&
        card('Outlook', 'If the last weeks\' trend goes on', table('outlook', known, [
            {
                title: 'Hit rate',
                value: row => row.verdict,
                cell: row => state(VERDICT_LEVELS[row.verdict] ?? 'warn', row.verdict),
            },
            {title: 'When', value: row => row.summary},
            {title: 'Change a week', value: row => row.weekly_change, format: asPoints},
            {title: 'Traffic growth a week', value: row => row.weekly_growth, format: asRate},
        ]));
}

/** @param {Advice} advice @param {Weight} weight */
export function adviceCards(advice, weight) {
    const {comparison, actions, requests} = advice;
    const verdict = advice.advice.replace(comparison?.summary ?? '', '').trim();
    return [
        ...warningsOf(advice),
        comparison && comparisonCard(comparison),
        card('What to change',
            requests > 0 &&
                `${asRate(advice.request_hit_rate)} of requests and ${
                    asRate(advice.byte_hit_rate)} of bytes hit`,
            el('p', {id: 'verdict'}, verdict),
            actions.length > 1 && note('Each gain is that of one change alone. They overlap.')),
        ...actions.map(actionCard),
        requests > 0 && causesCard(advice, weight),
        outlookCard(advice.outlook),
    ];
}

/** @param {Advice} advice what lies behind it */
export function adviceDetails({classes, who, curves, notes}) {
    return [
        classes.length > 0 &&
            columns(
                card('Classes', null,
                    table('advice-classes', classes,
                        [
                            {title: 'Class', value: row => row.class},
                            {
                                title: 'Request hits',
                                value: row => row.request_hit_rate,
                                format: asRate
                            },
                            {title: 'Byte hits', value: row => row.byte_hit_rate, format: asRate},
                            {title: 'Main cause', value: row => row.main_cause},
                        ])),
                card('Who misses', null,
                    who.length
                        ? table('who', who,
                              [
                                  {title: 'Name', value: row => row.name},
                                  {title: 'Kind', value: row => row.by},
                                  {title: 'Misses', value: row => row.requests, format: asCount},
                                  {title: 'Bytes', value: row => row.bytes, format: asBytes},
                              ])
                        : note('Agents send the names of parameters and paths only with ' +
                              '--share-names.'))),
        curves.length > 0 &&
            card('Each value that was tried', 'The whole cache\'s hit rates',
                table('tried', curves,
                    [
                        {title: 'Setting', value: row => row.kind},
                        {title: 'Class', value: row => row.class},
                        {title: 'Value', value: row => row.value, cell: row => row.value_text},
                        {title: 'Request hits', value: row => row.request_hit_rate, format: asRate},
                        {title: 'Byte hits', value: row => row.byte_hit_rate, format: asRate},
                        {title: 'Written', value: row => row.written_bytes, format: asBytes},
                        {title: 'Outdated', value: row => row.outdated_share, format: asRate},
                    ])),
        notes.length > 0 && note(notes.join(' ')),
    ];
}
