/* What a log shows of the bytes that a class's misses fetch. */
#pragma once

#include <math.h>

#include "core/stream/request.h"

/* Zeroed, it is empty. */
typedef struct {
    double logged_bytes; /* from upstream */
    double missed_bytes; /* sent, for the requests that missed or that went upstream */
} upstream_sums;

static inline void upstream_sums_add(upstream_sums *sums, const request *r)
{
    sums->logged_bytes += (double)r->upstream_bytes;
    if (r->flags & REQUEST_MISS || (r->upstream_bytes && !(r->flags & REQUEST_HIT)))
        sums->missed_bytes += (double)(int64_t)r->bytes;
}

/* The bytes fetched for each one that missed, or NAN if the upstream's bytes are not logged. */
static inline double upstream_sums_ratio(const upstream_sums *sums)
{
    return sums->logged_bytes > 0 && sums->missed_bytes > 0
               ? sums->logged_bytes / sums->missed_bytes
               : NAN;
}
