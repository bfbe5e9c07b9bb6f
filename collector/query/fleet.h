/* The fleet's POPs, its servers and its traffic over time, from the store's summaries alone. Each
 * query is about the times of its selection, which subject_selection() can settle. */
#pragma once

#include "collector/query/series.h"
#include "collector/store/fleet.h"

enum { SERIES_MAX_POINTS = 20000 };

/* A server's or a POP's traffic. Its cache's size is the largest that it had. */
typedef struct {
    store_server server; /* a POP's has its name, and the latest times among its servers */
    clock_error clock;   /* of a server */
    int64_t names, windows;
    /* More servers than names sent at once if two agents have one name. */
    summary_total total;
} fleet_cache;

typedef struct {
    fleet_cache *items;
    size_t count;
    fleet_clock clock;
    store_servers servers; /* holds the names */
} fleet_caches;

/* Each POP, or with `by_server` each server and shard, whether or not it had traffic. */
bool fleet_caches_query(store *s, const selection *which, fleet_caches *answer, error *err);
void fleet_caches_free(fleet_caches *answer);

/* The selected caches together, in steps of `step_s`, or with 0 of a length that suits a chart.
 * Clear the answer whether or not this succeeds. */
bool fleet_series_query(store *s, const selection *which, int64_t step_s, series *answer,
                        error *err);

/* A POP in the newest window that all its servers have sent, unless they are overdue. */
typedef struct {
    char *pop;
    double end_s;
    summary_total total;
} fleet_latest;

/* The busiest first. The caller frees the array and each `pop`. */
fleet_latest *fleet_latest_query(store *s, size_t *count);
