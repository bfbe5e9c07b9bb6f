/* The fleet's POPs, its servers and its traffic over time, from the store's summaries alone. Each
 * query is about the times of its selection, which subject_selection() can settle. */
#pragma once

#include "collector/store/fleet.h"

enum { CHART_POINTS = 600, SERIES_MAX_POINTS = 20000 };

/* A server's or a POP's traffic. Its cache's size is the largest that it had. */
typedef struct {
    store_server server; /* a POP's has its name, and the latest times among its servers */
    int64_t servers, windows;
    summary sums;
} fleet_cache;

typedef struct {
    fleet_cache *items;
    size_t count;
    int64_t newest_s;      /* the fleet's */
    store_servers servers; /* holds the names */
} fleet_caches;

/* Each POP, or with `by_server` each server and shard, whether or not it had traffic. */
bool fleet_caches_query(store *s, const selection *which, fleet_caches *answer, error *err);
void fleet_caches_free(fleet_caches *answer);

typedef struct {
    int64_t time_s, seconds, servers;
    summary sums;
} fleet_point;

typedef struct {
    int64_t step_s;
    fleet_point *points; /* for the caller to free, even after a failure */
    size_t count;
} fleet_series;

/* The selected caches together, in steps of `step_s`, or with 0 of a length that suits a chart. */
bool fleet_series_query(store *s, const selection *which, int64_t step_s, fleet_series *answer,
                        error *err);
