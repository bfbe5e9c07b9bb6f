/* The miss ratio curve of one cache, kept as hits: what it does at each size, summed over the
 * windows that were added. It is the ideal LRU cache's, with any correction that they carry. */
#pragma once

#include "core/descriptor/snapshot.h"

typedef struct curve curve;

/* Stands for the whole cache where a class's index is asked for. */
#define CURVE_ALL SIZE_MAX

typedef struct {
    volume total, hits;
    volume margin;          /* half the width of the error band on `hits`; 0 if exact */
    double eviction_age_s;  /* 0 if the cache never fills */
    double occupancy_bytes; /* the mean once full; if it never fills, what it holds at the end */
    double fetched_bytes;   /* from upstream: the midgress */
} curve_point;

curve *curve_new(void);
void curve_free(curve *c);

/* Adds a window of the cache. Memory does not grow with the number of windows. */
void curve_add(curve *c, const snapshot *s);

/* The sum of all that was added, without samples or spans and with each row of reuses in one cell.
 * NULL if nothing was. Class indexes are this snapshot's, and hold until the next curve_add(). */
const snapshot *curve_sum(const curve *c);

curve_point curve_at(const curve *c, size_t class_index, double cache_bytes);

/* The same for a single snapshot. */
curve_point curve_of_snapshot(const snapshot *s, size_t class_index, double cache_bytes);

/* What the servers behind a snapshot hit, each at half, all and twice its own size. A stored merge
 * carries that. Otherwise the snapshot is one server's, and has no traffic here if it has no size.
 * But a modelled cache has no size only if it does not fill, so it is read with no limit, and its
 * half is half of what it holds.
 */
deployment curve_deployment(const snapshot *s);

/* The size past which the hit rate rises no more. */
double curve_deepest_bytes(const curve *c);

/* hits / total, or 0 where there is no traffic. */
volume curve_rates(volume hits, volume total);
