// The page that `cacheprint report` writes. All that it shows is in its #content.

import {adviceCards} from '../shared/advice.js';
import {alertCard} from '../shared/alerts.js';
import {cacheKind, classCurvesCard, classesCard, curveTiles, neverHitsCard, occupancyCard, wholeCurveCard} from '../shared/curves.js';
import {byId, el} from '../shared/dom.js';
import {paint, show} from '../shared/figure.js';
import {asCount, asDuration, asSpan, asTime, counted, sumOf} from '../shared/format.js';
import {heatmapCard} from '../shared/heatmap.js';
import {changeMarks, changesCard, modelsCard} from '../shared/models.js';
import {card, columns, empty, heading, note, warningsOf, weightChooser} from '../shared/parts.js';
import {seriesCards} from '../shared/series.js';
import {table} from '../shared/table.js';
import {themeButton} from '../shared/theme.js';

const MAX_ALERTS = 50;

/** @type {Report} */
const report = JSON.parse(byId('content').textContent ?? '');
const theme = themeButton(() => paint(byId('view')));

/** @type {{weight: Weight, className?: string}} */
const chosen = {
    weight: report.curve.bytes > 0 ? 'byte' : 'request'
};

/** @param {Alert} alert A report has no agent, so the detector's silence is a gap in the log. */
function isGap(alert) {
    return alert.cause === 'silent';
}

const driftAlerts = report.drift?.alerts.filter(alert => !isGap(alert)) ?? [];

/** @param {Alert[]} gaps */
function gapsCard(gaps) {
    const lengthS = (/** @type {Alert} */ gap) => (gap.resolved ?? report.curve.until) - gap.since;
    const placeOf = (/** @type {Alert} */ gap) => gap.server || gap.pop;
    /** @type {import('../shared/table.js').Column<Alert>[]} */
    const place = gaps.some(placeOf) ? [{title: 'Where', value: placeOf}] : [];
    return card(`${counted(gaps.length, 'gap')} in the log`,
        `${asDuration(sumOf(gaps, lengthS))} in all`,
        el('p', {},
            'A busy log has no lines in these times. If requests were served in them, the ' +
                'predicted hit rates lack those requests.'),
        table('gaps', gaps, [
            ...place,
            {title: 'From, UTC', value: gap => gap.since, cell: gap => asTime(gap.since)},
            {title: 'Length', value: lengthS, format: asDuration},
        ]));
}

/** @param {Drift|null} drift */
function driftCards(drift) {
    if (!drift) {
        return [empty('Drift was not looked for',
            'It is judged at the cache\'s real size. Run the report again with that:',
            '--cache-size 100GB')];
    }
    if (driftAlerts.length > 0) {
        return [
            el('h2', {}, `Drift: ${counted(driftAlerts.length, 'alert')}`),
            ...driftAlerts.slice(-MAX_ALERTS).map(alert => alertCard(alert)),
            driftAlerts.length > MAX_ALERTS &&
                note(`These are the last ${MAX_ALERTS}. "cacheprint drift" lists them all.`),
        ];
    }
    if (!drift.windows.compared && drift.windows.doubted) {
        return [empty('Too little unbroken history to judge drift',
            'The hours after a gap, or after lines that cannot be read, are left out. Give two ' +
                'days of log without those.')];
    }
    if (!drift.windows.compared) {
        return [empty('Too little history to judge drift',
            'Each hour is held against the same hour of earlier days. Give two days of ' +
                'log or more.')];
    }
    return [card('No drift', null,
        el('p', {},
            `In ${counted(drift.windows.compared, 'window')}, no hit rate fell ` +
                'below what is usual for its hour.'))];
}

function footer() {
    const {lines, skipped} = report.curve;
    const reasons = Object.entries(skipped).map(([why, count]) => `${asCount(count)} ${why}`);
    return note(`Cacheprint ${report.version} read ${counted(lines, 'line')}`,
        reasons.length > 0 && ` (skipped: ${reasons.join(', ')})`,
        `. It predicts ${report.curve.model ? 'for the fitted model' : 'LRU'} in ` +
            `${cacheKind(report.curve)}, starting empty.`);
}

/** @param {Partial<typeof chosen>} change */
function drawReport(change) {
    const {weight, className} = Object.assign(chosen, change);
    const {curve, heatmap, series, drift} = report;
    const gaps = drift?.alerts.filter(isGap) ?? [];
    show(byId('view'), [
        heading([report.title],
            asSpan(curve.from, curve.until) + (curve.mix ? `, as ${curve.mix}` : ''),
            weightChooser(weight, value => drawReport({weight: /** @type {Weight} */ (value)})),
            theme),
        ...warningsOf(curve),
        ...report.advice ? adviceCards(report.advice, weight) : [],
        curveTiles(curve),
        card('In short', null, el('p', {}, curve.advice)),
        columns(wholeCurveCard(curve), classCurvesCard(curve, weight)),
        columns(occupancyCard(curve),
            heatmapCard(heatmap, className, weight, name => drawReport({className: name}))),
        classesCard(curve),
        neverHitsCard(curve, weight),
        ...seriesCards(series, weight, driftAlerts, changeMarks(report.models)),
        series.points.length < 4 && note('For more points in time, give a shorter --window.'),
        changesCard(report.models),
        curve.model && modelsCard(report.models),
        ...driftCards(drift),
        gaps.length > 0 && gapsCard(gaps),
        footer(),
    ]);
}

document.title = `${report.title} · Cacheprint`;
drawReport({});
