/* How far apart in requests two uses are when they are s distinct bytes apart, and the reverse.
 *
 * In a trace of N requests that misses M(c) bytes at cache size c, the M(c) - c bytes that pass
 * depth c of the stack do so in the N - t(c) requests after it is first reached. So
 * dt/dc = (N - t) / (M(c) - c): the relation of Denning and Schwartz (1972), for a finite trace. */
#pragma once

#include "core/model/popularity/span.h"

typedef struct {
    double gap_at[GRID_S_CELLS];        /* t at the top of each cell of s */
    double trust[POPULARITY_GAP_CELLS]; /* how well s tells the gap, from 0 to 1 */
    double lump_bytes, total_bytes;
} fluid;

/* `reused_bytes` is by cell of s. `lump_bytes` is the size of the object that a typical byte is in.
 */
void fluid_of_tallies(fluid *f, const double *reused_bytes, volume cold, double requests,
                      double lump_bytes);

/* For a trace `length` times as long as the span. */
void fluid_of_span(fluid *f, const popularity_span *span, double length);

double fluid_gap(const fluid *f, double bytes);
double fluid_bytes(const fluid *f, double gap);

/* The gap that gives an object of `size` the reuse of this cell, at least 1. Over a stretch of many
 * objects it follows from s, and hit rates come out right even if the traffic's make-up varied.
 * Over a few, s is mostly the luck of their sizes, and the gap that was recorded is better. */
double fluid_reuse_gap(const fluid *f, popularity_reuse cell, double size);
