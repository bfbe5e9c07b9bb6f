/* The sizes of a class's objects, estimated from its sample. */
#pragma once

#include "core/descriptor/descriptor.h"

/* An object so large and so popular that it alone has a notable share of the class's bytes. */
typedef struct {
    double bytes, reuses, mean_gap_s;
} dominant_object;

enum { MOST_DOMINANT = 8 };

typedef struct {
    double mean, geometric_mean; /* over the distinct bytes of the other objects; at least 1 */
    double per_request;          /* the mean size of a request for them */
    dominant_object dominant[MOST_DOMINANT];
    size_t dominant_count;
} object_sizes;

/* `seconds` is the length of its window. Without a sample, all objects have the mean size. */
object_sizes sizes_of(const descriptor *d, double seconds);

/* The probability that the object is requested within a span of this length. */
double sizes_chance_within(const dominant_object *g, double seconds);

/* How many of a row's reuses are likely to be of this object, given their number and their
 * bytes. */
double sizes_dominant_reuses(const object_sizes *sizes, const dominant_object *g, unsigned t,
                             volume row);
