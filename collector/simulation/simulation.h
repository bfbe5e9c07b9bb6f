/* A model of many simulated caches, fed from one reading of a log: each candidate at each size.
 * Threads take whole caches, a batch of requests at a time, so any number of them gives the same
 * result. */
#pragma once

#include "collector/routing/routing.h"
#include "core/base/options/options.h"
#include "core/model/cache/cache.h"
#include "core/stream/classes.h"
#include "core/stream/request.h"

/* All that it points to must outlive the simulation. */
typedef struct {
    candidate_list candidates;
    number_list sizes;
    const cache_model *model; /* but for its policy and its size */
    cache_settings cache;     /* but for its bytes */
    class_table *classes;
    /* If set, each size is a site's, and gets only the requests that this sends it: by their keys,
     * or if `by_users` at random. */
    const routing *routing;
    bool by_users;
    size_t threads;
    double warm_up_s; /* from the first request: the caches run, and nothing is counted */
    double step_s;    /* of the hit rates over time; 0 for none */
} simulation_plan;

typedef struct {
    uint64_t lines;
    volume total; /* after the warm-up */
    int64_t from_us, until_us;
    volume logged, logged_hits; /* the part of `total` with a cache status, and its hits */
    double warm_up_requests;
    bool has_too_many_steps; /* so the last one takes the rest of the log */
    const char *unrouted; /* a class that the routing lacks, whose requests are left out; or NULL */
} simulation_summary;

/* What one cache did in a step of time that had requests. */
typedef struct {
    int64_t start_us;
    size_t candidate_index, size_index;
    volume total, hits;
} simulation_step;

enum { SIMULATION_MOST_STEPS = 500000 }; /* of all the caches together */

typedef struct simulation simulation;

simulation *simulation_new(const simulation_plan *plan);
void simulation_free(simulation *s);

/* A request_sink, whose context is the simulation. */
void simulation_add(void *s, const request *requests, size_t count);

/* Waits for the caches, which may then be read. */
simulation_summary simulation_finish(simulation *s);

/* One for each size. */
cache *const *simulation_caches(const simulation *s, size_t candidate_index);

/* In order of time, then of candidates, then of sizes. */
const simulation_step *simulation_steps(const simulation *s, size_t *count);

/* The bytes that the log shows a class to fetch for each one that misses; NAN if it does not. */
double simulation_logged_fetch_ratio(const simulation *s, size_t class_id);

/* A site's load in its busiest hour, the warm-up included. Hours count from the first request, and
 * a log of less than an hour is one. */
double simulation_peak_bps(const simulation *s, size_t site);
