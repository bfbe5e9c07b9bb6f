/* One cache's traffic and hit rates over time, in the form of the collector's /v1/series. Its
 * points are joined as they grow in number, so memory does not grow with the windows. */
#pragma once

#include "collector/store/summary.h"

enum { TIMELINE_POINTS = 600 };

typedef struct {
    int64_t time_s;
    double covered_s; /* less than a step where the log begins or ends */
    summary sums;
} timeline_point;

/* Zeroed, it is empty. */
typedef struct {
    double cache_bytes; /* in place of the windows' own, unless it is 0 */
    int64_t step_s;
    timeline_point points[TIMELINE_POINTS + 1];
    size_t count;
} timeline;

/* Windows come in time order. */
void timeline_add(timeline *line, const snapshot *window);
