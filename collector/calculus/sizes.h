/* What a class's sample tells of the size of the object that a byte belongs to. */
#pragma once

#include "core/descriptor/descriptor.h"

/* An object so large and so busy that it has a good part of the class's bytes by itself. */
typedef struct {
    double bytes, reuses, mean_gap_s;
} giant;

enum { MOST_GIANTS = 8 };

typedef struct {
    double mean, geometric_mean; /* over the distinct bytes of the other objects; at least 1 */
    double plain;                /* the mean size of a request for them */
    giant giants[MOST_GIANTS];
    size_t giant_count;
} byte_sizes;

/* `seconds` is the length of its window. Without a sample, all objects have the mean size. */
byte_sizes sizes_of(const descriptor *d, double seconds);

/* The chance that it is used in a span of this length. */
double giant_chance_within(const giant *g, double seconds);

/* How many of a row's reuses are likely to be a giant's, given their number and their bytes. */
double sizes_giant_reuses(const byte_sizes *sizes, const giant *g, unsigned t, volume row);
