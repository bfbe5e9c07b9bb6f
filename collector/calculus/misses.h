/* Misses at each eviction age: the uses that came more than that long after the one before. */
#pragma once

#include "core/descriptor/descriptor.h"

/* Entry 0 is all the traffic, entry 1 + t the misses at the top of row t. */
enum { MISS_EDGES = GRID_T_ROWS + 1 };

typedef struct {
    volume at[MISS_EDGES];
} miss_curve;

/* While it is being counted, entry t has the uses in row t, and the last one those that had none
 * before them. This turns such counts into misses. */
void misses_accumulate(miss_curve *counts);

miss_curve misses_of(const descriptor *d);

/* Makes a noisy estimate fall with age, from entry 0 to no less than nothing. */
void misses_make_falling(miss_curve *m);

/* The reuses in row t. */
volume misses_in_row(const miss_curve *m, unsigned t);

/* Writes the footprint at each row's middle that these misses, over `seconds`, would build. In
 * steady traffic the distinct bytes of the last t grow with t as fast as bytes miss at age t. */
void misses_integrate(const miss_curve *m, double seconds, double bytes[GRID_T_ROWS]);

/* Sets `total`, `cold` and `expired`. What never hits is cold, unless `expired` has it already. */
void misses_set_totals(const miss_curve *m, descriptor *d);

/* One of a volume's two weights, for code that treats both alike. */
static inline double *volume_side(volume *v, bool bytes)
{
    return bytes ? &v->bytes : &v->requests;
}
