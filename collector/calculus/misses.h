/* Misses by eviction age: a request misses if it comes more than that age after the one before it
 * for the same object. */
#pragma once

#include "core/descriptor/descriptor.h"

/* Entry 0 is all the traffic, entry 1 + t the misses at the top of row t. */
enum { MISS_EDGES = GRID_T_ROWS + 1 };

typedef struct {
    volume at[MISS_EDGES];
} miss_curve;

/* Turns counts into misses. Entry t of the counts has the reuses in row t, and the last entry has
 * the first uses. */
void misses_accumulate(miss_curve *counts);

miss_curve misses_of(const descriptor *d);

/* Makes a noisy estimate monotonic: it falls with age from entry 0, and is never negative. */
void misses_make_falling(miss_curve *m);

/* The reuses in row t. */
volume misses_in_row(const miss_curve *m, unsigned t);

/* Writes the footprint at each row's middle that these misses, over `seconds`, would build. In
 * steady traffic the footprint's slope at age t is the rate at which bytes miss at age t. */
void misses_integrate(const miss_curve *m, double seconds, double bytes[GRID_T_ROWS]);

/* Sets `total`, `cold` and `expired`. What never hits is cold, unless `expired` has it already. */
void misses_set_totals(const miss_curve *m, descriptor *d);
