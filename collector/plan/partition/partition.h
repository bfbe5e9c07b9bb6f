/* Divides a cache among classes, for the greatest total gain once each has the least that it needs
 * (Sundarrajan et al., CoNEXT 2017, section 5.2). The paper gives each block of what is left to the
 * steepest curve, which is best only if every curve is concave. This is best for any curves. */
#pragma once

#include "collector/plan/size/gain.h"

typedef struct {
    gain gain;
    double least_bytes;
    double bytes; /* the answer */
} partition_class;

typedef struct {
    double value; /* the sum of the classes' gains */
    /* No division gains more. It equals `value` unless the search was cut short: with many cliffs
     * this is a knapsack problem, so the search has a fixed allowance of work. */
    double bound;
    double idle_bytes; /* gain nothing wherever they go, and were shared out in proportion */
} partition_result;

/* Sizes are whole bytes, and the `least_bytes` must add up to at most `cache_bytes`. The answers
 * add up to just that. */
partition_result partition_divide(partition_class *classes, size_t count, double cache_bytes);
