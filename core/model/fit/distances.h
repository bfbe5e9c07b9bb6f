/* What the log shows of each reuse, in the terms of a cache's limits.
 *
 * One pass follows the logged outcomes through the cache's queue, and notes for each reuse how deep
 * its object lay, how long it had been idle, how old it was, and so on. A cache with given limits
 * would have hit just where all of those are within them, so limits.h can then find every limit
 * without another pass. This is Mattson's stack algorithm, with the log deciding what is stored.
 *
 * What is stored depends a little on the limits too, so a caller repeats the two steps. */
#pragma once

#include "core/model/cache/model.h"
#include "core/model/fit/sample.h"

typedef enum {
    DISTANCE_BYTES,   /* in the queue from its newest end to the object, that included */
    DISTANCE_KEYS,    /* likewise */
    DISTANCE_RAM,     /* bytes, in the RAM cache's queue */
    DISTANCE_IDLE,    /* milliseconds since its last use */
    DISTANCE_AGE,     /* milliseconds since it was fetched */
    DISTANCE_OVERDUE, /* that, less its logged TTL, plus OVERDUE_ORIGIN_S; 0 if it has none */
    DISTANCE_SIZE,
    DISTANCES,
} distance_kind;

/* Distances are kept as the cells of a logarithmic grid, to a part in 1,000. */
enum { DISTANCE_BITS = 10, DISTANCE_CELLS = 62 << DISTANCE_BITS, OVERDUE_ORIGIN_S = 4 };

typedef enum {
    REUSE_UNINFORMATIVE, /* it missed, and was never stored; or its outcome is not logged */
    REUSE_HIT,
    REUSE_MISS,
    REUSE_GONE,  /* a miss that no TTL explains, as the server would have logged a stale copy */
    REUSE_STALE, /* the server found a copy that was past its TTL */
    REUSE_IMPOSSIBLE, /* the server found a copy that the model never stored */
    REUSE_KINDS,
} reuse_kind;

/* The reuses of one sample after its warm-up, by class. */
typedef struct {
    const fit_sample *sample;
    fit_reach reach;
    double largest_bytes; /* of the objects */
    /* Of the objects that were soon used again, those that were stored before their `min_uses`. */
    double early_share;
    /* Of the reuses that are far beyond the reach, those that hit all the same: the traffic of
     * another log may have fetched the object, or the status may be another cache's. */
    double stray_share;
    bool names_expiry; /* the log tells a stale copy from none */
    bool has_hits;
    bool is_short; /* the sample ends too soon for a whole warm-up */
    size_t count;
    size_t *class_starts; /* class i is from [i] to [i + 1] */
    uint8_t *kinds;
    uint16_t *cells[DISTANCES];
    struct distance_scratch *scratch;
} reuse_table;

/* `s` must outlive it, unchanged. */
reuse_table *reuse_table_new(const fit_sample *s);
void reuse_table_free(reuse_table *t);

/* The share by which sampling may move a depth in the cache's queue; 0 for a whole sample. */
double reuse_table_sampling_error(const reuse_table *t);

/* Measures them in a cache like `m`. With `hits_refresh`, any hit may have refreshed its copy. */
void reuse_table_measure(reuse_table *t, const cache_model *m, const class_table *classes,
                         bool hits_refresh);

/* The time past the TTL within which this share of the stale copies were found. */
double reuse_table_overdue_s(const reuse_table *t, const cache_model *m, const class_table *classes,
                             double share);
