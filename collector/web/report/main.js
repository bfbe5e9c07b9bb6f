// The page that `cacheprint report` writes. All that it shows is in its #content.

import {alertCard} from '../shared/alerts.js';
import {cacheKind, classCurvesCard, classesCard, curveTiles, neverHitsCard, occupancyCard, wholeCurveCard} from '../shared/curves.js';
import {byId, el} from '../shared/dom.js';
import {paint, show} from '../shared/figure.js';
import {asCount, asSpan, counted} from '../shared/format.js';
import {heatmapCard} from '../shared/heatmap.js';
import {card, columns, empty, heading, note, warningsOf, weightChooser} from '../shared/parts.js';
import {seriesCards} from '../shared/series.js';
import {themeButton} from '../shared/theme.js';

const MAX_ALERTS = 50;

/** @type {Report} */
const report = JSON.parse(byId('content').textContent ?? '');
const theme = themeButton(() => paint(byId('view')));

/** @type {{weight: Weight, className?: string}} */
const chosen = {
    weight: report.curve.bytes > 0 ? 'byte' : 'request'
};

/** @param {Drift|null} drift */
function driftCards(drift) {
    if (!drift) {
        return [empty('Drift was not looked for',
            'It is judged at the cache\'s real size. Run the report again with that:',
            '--cache-size 100GB')];
    }
    if (drift.alerts.length > 0) {
        return [
            el('h2', {}, `Drift: ${counted(drift.alerts.length, 'alert')}`),
            ...drift.alerts.slice(-MAX_ALERTS).map(alert => alertCard(alert)),
            drift.alerts.length > MAX_ALERTS &&
                note(`These are the last ${MAX_ALERTS}. "cacheprint drift" lists them all.`),
        ];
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
        `. It predicts LRU in ${cacheKind(report.curve)}, starting empty.`);
}

/** @param {Partial<typeof chosen>} change */
function drawReport(change) {
    const {weight, className} = Object.assign(chosen, change);
    const {curve, heatmap, series, drift} = report;
    show(byId('view'), [
        heading([report.title],
            asSpan(curve.from, curve.until) + (curve.mix ? `, as ${curve.mix}` : ''),
            weightChooser(weight, value => drawReport({weight: /** @type {Weight} */ (value)})),
            theme),
        ...warningsOf(curve),
        curveTiles(curve),
        card('In short', null, el('p', {}, curve.advice)),
        columns(wholeCurveCard(curve), classCurvesCard(curve, weight)),
        columns(occupancyCard(curve),
            heatmapCard(heatmap, className, weight, name => drawReport({className: name}))),
        classesCard(curve),
        neverHitsCard(curve, weight),
        ...seriesCards(series, weight, drift?.alerts ?? []),
        series.points.length < 4 && note('For more points in time, give a shorter --window.'),
        ...driftCards(drift),
        footer(),
    ]);
}

document.title = `${report.title} · Cacheprint`;
drawReport({});
