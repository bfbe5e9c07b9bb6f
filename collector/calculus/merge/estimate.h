/* Turns a replay of samples into a descriptor, with the servers' own descriptors as a yardstick.
 *
 * A sample of a few hundred objects knows little of the hot ones, which decide the hit rate of a
 * small cache. But it can be replayed twice: as the caches that were measured, whose misses are
 * known, and as the cache in question. The known misses times the ratio of the two replays lose
 * most of the sample's noise, and are exactly ⊕ where nothing is shared.
 *
 * A server that gets one in k of an object's requests at random misses at age
 * kt what the pool misses at age t, so the yardstick is read at that longer age. */
#pragma once

#include "collector/calculus/misses.h"
#include "core/descriptor/snapshot.h"

/* The sample at one level of history.h. */
typedef struct {
    miss_curve asked, measured; /* replayed as the cache in question, and as the measured ones */
    double reach_s;             /* how far back the level was kept unbroken */
} replayed_level;

typedef struct {
    miss_curve yardstick;   /* what `measured` estimates, from the descriptors */
    replayed_level *levels; /* from the finest */
    size_t level_count;
    double stretch; /* k above, times the share of the users */
    double users;   /* that share */
    double child_age_s;
    double asked_reach_s, measured_reach_s; /* how far back each replay knows what the stacks do */
    double window_s, stack_age_s;
} evidence;

miss_curve estimate_misses(const evidence *e);

/* A class's footprint in the cache in question, and in the measured ones together. Both are sums of
 * the bytes missed in the windows so far, and only their ratio is used. Starts zeroed. */
typedef struct {
    double asked[GRID_T_ROWS], measured[GRID_T_ROWS];
    double ratio[GRID_T_ROWS]; /* through the last window */
    int64_t until_us;
} footprints;

void estimate_advance(footprints *f, const snapshot *window, const miss_curve *asked,
                      const miss_curve *measured);

/* Reshapes the ⊕ of the measured caches' class to those misses and footprints. */
void estimate_reshape(descriptor *sum, const snapshot *window, const miss_curve *misses,
                      const footprints *f);
