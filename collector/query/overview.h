/* The advice, the curve, the heat map, the timeline and the drift of one source. A log is read
 * once. */
#pragma once

#include "collector/query/advice/advise.h"
#include "collector/query/curve.h"
#include "collector/query/drift.h"
#include "collector/query/heatmap.h"
#include "collector/query/models/fitted.h"
#include "collector/query/series.h"

typedef struct {
    bool has_advice; /* it is not for traffic that was mixed or merged into one cache */
    advise_question advice_question;
    advise_answer advice;
    provenance advice_provenance;
    curve_answer curve;
    heatmap heatmap;
    series timeline;    /* its step doubles as it grows, so it keeps to CHART_POINTS */
    double cache_bytes; /* for the timeline, in place of the windows' own, unless it is 0 */
    drift_answer drift; /* with the default settings; no `alerts` if the cache's size is unknown */
    provenance drift_provenance;
    fitted_answer models;
} overview_answer;

/* The answer starts zeroed. Clear it whether or not this succeeds. */
bool overview_query(const subject *s, overview_answer *a, provenance *p, error *err);
void overview_answer_clear(overview_answer *a);
