/* Traffic over time: the one aggregation behind the tiles, the charts, /v1/series, the metrics and
 * the report's page. */
#pragma once

#include "collector/store/summary.h"

enum { CHART_POINTS = 600 };

/* Points never overlap. One is a step long, or longer where a window that starts in it is. */
typedef struct {
    int64_t time_s, seconds;
    bool partial; /* some server has yet to report any of it */
    summary_total total;
    class_sums classes;

    /* Of the rows' parts that lie where every server can be seen, for series_covered_s(). */
    double from_s, until_s, gaps_s, seen_bytes;
} series_point;

/* Set the first three members, and leave the rest zero. */
typedef struct {
    int64_t step_s;
    double since_s, complete_s; /* every server's rows are given between these; 0 for no end */

    series_point *points;
    size_t count;
    int64_t reached_s;           /* the latest end of a window */
    struct series_cache *caches; /* by id */
    size_t cache_count;
} series;

/* Rows come in order of their start. */
void series_add(series *s, const summary_row *row);
/* Joins the points of a series of one cache into longer steps. */
void series_widen(series *s, int64_t step_s);
void series_clear(series *s);

/* What to divide a point's traffic by for its rate: less than its length where the logs begin or
 * end within it. */
double series_covered_s(const series_point *p);
