/* The cache size of least total cost (Kelly and Reeves, section 3). Money is in USD a month, and
 * sizes are whole bytes. */
#pragma once

#include "collector/plan/size/gain.h"
#include "core/base/error.h"

typedef struct {
    double bytes, usd;
} sized_price;

typedef struct {
    sized_price *items; /* sorted by size */
    size_t count;
} price_list;

/* The parts add. A cache of no size costs nothing. */
typedef struct {
    double fixed_usd;
    double usd_per_byte;
    price_list tiers; /* past each size, `usd` takes the place of usd_per_byte */
    price_list units; /* bought whole, as many of each as the size needs: disks, and chassis */
    price_list steps; /* a catalogue: the cheapest item that is large enough is bought */
} storage_cost;

void storage_cost_free(storage_cost *s);

/* INFINITY past the largest of the steps, if there are any. */
double storage_cost_at(const storage_cost *s, double bytes);

#define SIZE_NO_LIMIT 0x1p62

typedef struct {
    const storage_cost *storage;
    double uncached_usd;            /* what misses cost if every request is one */
    const gain *saved_usd;          /* what hits take off that */
    double least_bytes, most_bytes; /* the sizes to choose from; `least_bytes` must be on sale */
} cost_model;

double cost_of_misses(const cost_model *m, double bytes);
double cost_in_total(const cost_model *m, double bytes);

/* How flat the minimum is: the least and the greatest size that cost at most `excess` more, as a
 * share. With steps, some sizes in between may cost more. */
typedef struct {
    double excess;
    double from_bytes, to_bytes;
} near_range;

enum { CHEAPEST_RANGES = 3, CHEAPEST_MOST_STEPS = 1000000 };

typedef struct {
    double bytes, usd;
    near_range ranges[CHEAPEST_RANGES]; /* for 1%, 5% and 10% */
} cheapest;

/* Exact over all sizes. Of equally cheap ones it takes the smallest, rounded up to the whole of
 * any disk or step that it pays for. Fails if the storage cost has more than CHEAPEST_MOST_STEPS
 * steps that matter.
 */
bool cheapest_find(const cost_model *m, cheapest *best, error *err);
