/* The traffic as histograms of depth (reuse distance), from which every sizing question is
 * answered.
 *
 * Depths are exact, request by request, when the sources are logs, unmixed, whose objects fit in
 * --memory or --exact is given. Otherwise they are those of the snapshots. */
#pragma once

#include "collector/plan/size/tariff.h"
#include "collector/plan/size/tiers.h"
#include "collector/query/subject.h"
#include "core/descriptor/curve.h"

typedef struct {
    rank_rules rules;    /* any but LRU in bytes needs exact depths */
    unsigned weights;    /* as in subject_needs */
    bool alone;          /* fill `alone` too */
    bool for_tiers;      /* fill `groups` and `log` too */
    bool as_deployed;    /* where subject_find_servers() allows */
    const tariff *hours; /* its hours' factors weigh `timed`; may be NULL */
    /* Gets each request's depth, which is INFINITY at a first use. May be NULL. */
    void (*on_depth)(void *context, const request *q, const char *class_name, double depth);
    void *context;
} workload_question;

typedef struct {
    depth_histogram shared; /* in the cache that all classes share */
    depth_histogram alone;  /* with each class in a cache of its own */
    depth_histogram timed;  /* `shared` by the hours' factors; empty if the tariff has none */
    double seconds;         /* that the traffic stands for */
    bool from_logs;         /* the sources are logs, and all of their selected requests count */
    bool exact;
    rank_policy policy;
    rank_totals ranked; /* if exact */
    rank_group *groups; /* exact, or else estimated from the samples */
    size_t group_count;
    request_log log;  /* empty unless the sources are logs whose requests fit in memory */
    curve *curve;     /* the snapshots' LRU cache in bytes, whatever the question */
    feed *feed;       /* the snapshots, to read again */
    deployed servers; /* if the question was as deployed */
    bool as_deployed; /* each size is the servers' total, and `curve` only the sum of theirs */
} workload;

/* Fails if there is no request. `p` may be NULL. Clear the workload whether or not this fails. */
bool workload_query(const subject *s, const workload_question *q, workload *w, provenance *p,
                    error *err);
void workload_clear(workload *w);

/* The snapshots' point for a class of `shared`. Its age and occupancy are NAN unless under LRU.
 * The workload must be of one cache. */
curve_point workload_point(const workload *w, size_t class_index, double cache_bytes);

/* The points of each class of `shared` and then of all, for the caller to free. As deployed, this
 * may read the feed again. NULL if that fails. */
curve_point *workload_points(const workload *w, const subject *s, double cache_bytes, error *err);

/* Whether the sources are too short to tell what a cache of this size does. If so, it warns. */
bool workload_too_short(const workload *w, double cache_bytes, notes *messages);
