// The view of one cache's curves, classes and descriptors.

import {classCurvesCard, classesCard, curveTiles, neverHitsCard, occupancyCard, wholeCurveCard} from '../shared/curves.js';
import {heatmapCard} from '../shared/heatmap.js';
import {columns, warningsOf} from '../shared/parts.js';

import {go, weightOf} from './address.js';
import {ask} from './api.js';
import {cacheView} from './cache.js';

/** @param {Curve} curve @param {Heatmap} map @param {Params} params */
function curvesCards(curve, map, params) {
    const weight = weightOf(params);
    const heat = heatmapCard(map, params.class, weight, name => go({class: name}));
    return [
        ...warningsOf(curve),
        curveTiles(curve),
        columns(wholeCurveCard(curve), classCurvesCard(curve, weight)),
        columns(occupancyCard(curve), heat),
        classesCard(curve),
        neverHitsCard(curve, weight),
    ];
}

/** @param {Params} params */
export function curvesView(params) {
    return cacheView('Curves', {pooled: 'true', ...params, settled: 'true'},
        query => ask('heatmap', query), ({curve}, map) => curvesCards(curve, map, params));
}
