/* The curve, the heat map, the timeline and the drift of one source, which is opened once. */
#pragma once

#include "collector/query/curve.h"
#include "collector/query/drift.h"
#include "collector/query/fleet.h"
#include "collector/query/heatmap.h"

typedef struct {
    int64_t time_s;
    double covered_s; /* less than a step where the log begins or ends */
    summary sums;
} timeline_point;

/* One cache's traffic and hit rates over time, like the collector's /v1/series. The step doubles
 * when there are too many points, so memory does not grow with the windows. */
typedef struct {
    double cache_bytes; /* in place of the windows' own, unless it is 0 */
    int64_t step_s;
    timeline_point points[CHART_POINTS + 1];
    size_t count;
} timeline;

typedef struct {
    curve_answer curve;
    heatmap heatmap;
    timeline timeline;
    drift_answer drift; /* with the default settings; no `alerts` if the cache's size is unknown */
    provenance drift_provenance;
} overview_answer;

/* The answer starts zeroed. Clear it whether or not this succeeds. */
bool overview_query(const subject *s, overview_answer *a, provenance *p, error *err);
void overview_answer_clear(overview_answer *a);
