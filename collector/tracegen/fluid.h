/* How far apart in requests two uses are when they are s distinct bytes apart, and the reverse.
 *
 * In a trace of N requests that misses M(c) bytes at cache size c, the M(c) - c bytes that pass
 * depth c of the stack do so in the N - t(c) requests after it is first reached. So
 * dt/dc = (N - t) / (M(c) - c): the relation of Denning and Schwartz (1972), for a finite trace. */
#pragma once

#include "core/model/popularity/span.h"

typedef struct {
    double gap_at[GRID_S_CELLS];                  /* t at the top of each cell of s */
    double distance_weight[POPULARITY_GAP_CELLS]; /* the weight of the gap that s implies, from 0 to
                                                     1 */
    double typical_bytes, total_bytes;
} fluid;

/* `reused_bytes` is by cell of s. `typical_bytes` is the byte-weighted mean size of the objects.
 */
void fluid_of_tallies(fluid *f, const double *reused_bytes, volume cold, double requests,
                      double typical_bytes);

/* For a trace `length` times as long as the span. */
void fluid_of_span(fluid *f, const popularity_span *span, double length);

double fluid_gap(const fluid *f, double bytes);
double fluid_bytes(const fluid *f, double gap);

/* The gap that gives an object of `size` the reuse of this cell, at least 1. Over a stretch of many
 * objects it follows from s, and hit rates come out right even if the traffic's make-up varied.
 * Over a few, s depends mostly on their sizes, and the gap that was recorded is better. */
double fluid_reuse_gap(const fluid *f, popularity_reuse cell, double size);
