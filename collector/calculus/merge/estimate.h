/* Turns a replay of samples into a descriptor, by a ratio estimator.
 *
 * A sample of a few hundred objects misses most of the popular ones, which decide the hit rate of
 * a small cache. But it can be replayed twice: as the measured caches, whose true misses (the
 * reference) are known from their descriptors, and as the target cache that is being asked about.
 * The reference times the ratio of the two replays has little of the sample's noise, and equals ⊕
 * where no object is shared.
 *
 * A server that gets a random one in k of an object's requests misses at age kt what the pooled
 * cache misses at age t, so the reference is read at that longer age. */
#pragma once

#include "collector/calculus/misses.h"
#include "core/descriptor/snapshot.h"

/* The sample at one level of history.h. */
typedef struct {
    miss_curve target, measured; /* replayed as the target cache, and as the measured ones */
    double reach_s;              /* how far back the level has no gap */
} replayed_level;

typedef struct {
    miss_curve reference;   /* what `measured` estimates, from the descriptors */
    replayed_level *levels; /* from the finest */
    size_t level_count;
    double stretch; /* k above, times the share of the users */
    double users;   /* that share */
    double child_age_s;
    double target_reach_s, measured_reach_s; /* how far back each replay has all the requests */
    double window_s, stack_age_s;
} estimate_inputs;

miss_curve estimate_misses(const estimate_inputs *e);

/* A class's footprint in the target cache, and in the measured ones together. Both are sums of the
 * bytes missed in the windows so far, and only their ratio is used. Starts zeroed. */
typedef struct {
    double target[GRID_T_ROWS], measured[GRID_T_ROWS];
    double ratio[GRID_T_ROWS]; /* through the last window */
    int64_t until_us;
} footprints;

void estimate_advance(footprints *f, const snapshot *window, const miss_curve *target,
                      const miss_curve *measured);

/* Reshapes the ⊕ of the measured caches' class to those misses and footprints. */
void estimate_reshape(descriptor *sum, const snapshot *window, const miss_curve *misses,
                      const footprints *f);
