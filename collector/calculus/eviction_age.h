/* The eviction age of an LRU cache, also called its characteristic time. The cache holds what was
 * used within that age, so it is the age at which the classes' mean footprints add up to its size.
 */
#pragma once

#include <stddef.h>

/* The bytes that all classes use within the age that has this index. They never fall with it. */
typedef double footprint_at_fn(const void *context, size_t index);

/* Where a footprint that is known at `count` ages reaches `cache_bytes`: an index, plus the
 * fraction of the way to the next one. The last index if the cache never fills. It is inline
 * because the planners call it in their innermost loop. */
static inline double eviction_age_position(footprint_at_fn *footprint_at, const void *context,
                                           size_t count, double cache_bytes)
{
    size_t low = 0, high = count - 1;
    double below = 0, above = footprint_at(context, high);
    if (above <= cache_bytes)
        return (double)high;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        double bytes = footprint_at(context, middle);
        if (bytes <= cache_bytes) {
            low = middle;
            below = bytes;
        } else {
            high = middle;
            above = bytes;
        }
    }
    below = low ? below : footprint_at(context, 0);
    return below < cache_bytes ? (double)low + (cache_bytes - below) / (above - below)
                               : (double)low;
}

/* For a footprint that is an array of doubles. */
static inline double footprint_in_array(const void *bytes, size_t index)
{
    return ((const double *)bytes)[index];
}
