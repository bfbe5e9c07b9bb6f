/* How one class fares in the cache that is really there, as a difference from the ideal LRU cache
 * that its descriptor's cells describe. Miniature caches measure it at some sizes. Between those it
 * follows the shape of the class's ideal curve.
 *
 * The calculus works on the ideal cells alone. It carries a correction along as a function of the
 * share of the class's reuses that hit in the ideal cache, which a mix does not change. */
#pragma once

#include "core/descriptor/descriptor.h"

/* The most that a descriptor may have. */
enum { CORRECTION_MOST_POINTS = GRID_SIZE_POINTS + 1 };

/* The correction at any size, where the ideal cache gets `ideal_hits`. Zero if `d` has none. */
correction_point correction_at(const descriptor *d, double cache_bytes, volume ideal_hits);

/* The same where the ideal cache gets these hits, for readers of the cells by age or of a class
 * alone. */
correction_point correction_for_hits(const descriptor *d, volume ideal_hits);

/* The hits of the real cache. Noise can take them a little below 0, or past the total. */
volume correction_hits(const descriptor *d, const correction_point *p, volume ideal_hits);

/* The variance of those hits that is owed to the miniatures' sampling. */
volume correction_variance(const descriptor *d, const correction_point *p);
void correction_set_variance(const descriptor *d, correction_point *p, volume variance);

/* The hits for the class alone, in a cache of the top of each s cell. */
void correction_hits_alone(const descriptor *d, volume hits[GRID_S_CELLS]);

/* What the cache fetches from upstream if it misses `missed_bytes` of what it sends. */
double correction_fetched_bytes(const descriptor *d, const correction_point *p,
                                double missed_bytes);

/* The bytes that it fetches for each byte that misses, at this size. If that is 0, it is at the
 * largest. */
double correction_fetch_ratio(const descriptor *d, double cache_bytes);

/* A class's misses over some windows, as they were sent and as they were fetched. Starts zeroed. */
typedef struct {
    double missed_bytes, fetched_bytes;
} fetch_tally;

void fetch_tally_add(fetch_tally *t, const descriptor *d, double cache_bytes);

/* The bytes fetched for each one that missed. */
static inline double fetch_tally_ratio(fetch_tally t)
{
    return t.missed_bytes > 0 ? t.fetched_bytes / t.missed_bytes : 1;
}

/* Fills in each point's `hit_share`, once the depth cells are there. */
void correction_locate(descriptor *d);

/* The correction of the sum of two descriptors of one cache, but for correction_locate(). */
correction correction_of_sum(const descriptor *a, const descriptor *b);

/* For the calculus: the correction of `a` together with `factor` times `b`. Its sizes mean nothing
 * until correction_place(). */
correction correction_of_mix(const descriptor *a, const descriptor *b, double factor);

/* Gives the points the sizes at which the class's new depth cells have their hit shares. */
void correction_place(descriptor *d);

/* Leaves the ideal cache. */
void correction_drop(descriptor *d);
