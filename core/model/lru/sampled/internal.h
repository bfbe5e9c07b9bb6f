/* The inside of a sampled stack, for the files that use it, thin it and save it. */
#pragma once

#include "core/model/lru/sampled/epochs.h"
#include "core/model/lru/sampled/sampled.h"

/* An object's chance of staying is min(1, base + per_byte * size). */
typedef struct {
    float base, per_byte;
} chance;

#define CHANCE_SURE ((chance){1, 1})
#define LEAST_CHANCE 0x1p-22f

static inline float chance_of(chance c, float size)
{
    float p = c.base + c.per_byte * size;
    return p < 1 ? p : 1;
}

/* The bits of a stamp above its position hold the object's reuse covariance: about the sum of
 * 1/p - 1 over its earlier reuses. Reuses of one object are sampled together, so their errors are
 * correlated. A covariance x is kept as the exponent of the float x + 1. */
enum { MOST_COVARIANCE_EXPONENT = UINT32_MAX >> TABLE_POSITION_BITS };

/* Reuses of one class, by the number of requests since the last use: 4 groups an octave. */
enum { GROUP_BITS = 2, GROUPS = 32 << GROUP_BITS };

typedef struct {
    estimate waiting; /* reuses that have no depth yet */
    reuse_distance last;
    float least_large_size; /* of an object that is measured by itself; 0 at first */
    uint16_t measured, until_measured;
} reuse_group;

typedef struct {
    miss_tally misses; /* since the last flush, as is `expired` */
    estimate expired;
    /* No object that left within the horizon had a lower chance than `floor`. So a use that is not
     * found, yet whose sample hash is below that, is a first use. */
    chance floor, floor_lately;
    double objects;  /* that its entries stand for */
    float mean_size; /* as of the last sweep */
    reuse_group groups[GROUPS];
    chance chances[EPOCHS_MOST]; /* by unit, below `swept_units` */
} sampled_class;

struct sampled_stack {
    sampled_settings settings;
    histograms *counts;
    object_table table;
    epochs *epochs;
    sampled_class *classes;
    size_t class_count;

    uint32_t next_position; /* of a lookup. The epochs' own lags until the uses are counted */
    uint32_t swept_units;   /* objects at later positions have not been thinned */
    int64_t floors_since_us;
    double gain; /* corrects the estimate of how many objects a sweep will keep */

    measured_reuses measured[HISTOGRAMS_BATCH]; /* and not yet counted */
    size_t measured_count;
};

/* With no object, and a table that keeps the fetch times if `has_ttls`. */
sampled_stack *sampled_new(const sampled_settings *settings, histograms *counts, bool has_ttls);
void sampled_add_classes(sampled_stack *s, size_t class_count);

/* Starts to keep a time, which is at first that of each object's last use. */
void sampled_keep_time(sampled_stack *s, table_time kind);

/* The buckets that its memory allows, with this many kinds of time. */
size_t sampled_bucket_count(const sampled_settings *settings, size_t times);
/* Whether the table cannot take another batch. */
bool sampled_is_full(const sampled_stack *s);

/* Makes each class's `chances` those of the epochs. sampled_sweep() must follow. */
void sampled_gather_chances(sampled_stack *s);
/* Sets each class's `mean_size`. */
void sampled_find_mean_sizes(sampled_stack *s);
/* Lowers an epoch's chance to base (1 + size / mean_size), and the class's floors with it. */
void sampled_lower_chance(sampled_class *c, size_t at, float base);
/* Removes the objects that the chances do not keep and those before a position, weighs the rest
 * anew, and renumbers them. */
void sampled_sweep(sampled_stack *s, uint32_t oldest_position);

/* Sweeps, and first lowers the chances if the table is full or larger than its memory allows. */
void sampled_make_room(sampled_stack *s);
