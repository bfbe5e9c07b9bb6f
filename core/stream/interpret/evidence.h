/* What a log has shown of its cache, where one line alone cannot tell. Is a line with no cache
 * status a miss, a request that no cache was asked about, or from a server that has no cache? Does
 * the cache obey a header that forbids storing, or is the header meant for browsers?
 *
 * Evidence only grows. A piece of the log that adds to it is read again with it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "core/log/cache_status.h"

enum {
    SHOWN_BLANK = 1 << STATUS_BLANK, /* a line that might have had a cache status, and has none */
    SHOWN_WORD = 1 << STATUS_WORD,   /* a status that is a known word */
    SHOWN_TRUE = 1 << STATUS_TRUE,
    SHOWN_FALSE = 1 << STATUS_FALSE,
    SHOWN_LOOKUP = 1 << 4,       /* a miss says that the cache was asked */
    SHOWN_CACHE_SERVER = 1 << 5, /* HAProxy's <CACHE> */
};

/* Where a cache status with no name may stand in a combined line. */
enum { PLACE_USER, PLACE_MIDDLE, PLACE_FIRST_EXTRA, PLACE_COUNT = 32 };

/* Starts zeroed. */
typedef struct {
    uint32_t shown;
    /* A bit for each place where a value with no name was a hit, or a miss. */
    uint32_t hit_places, miss_places;
    /* A bit for each set of Cache-Control's limits (headers.h) that came with a miss, or a hit. */
    uint16_t missed_limits, overruled_limits;
} cache_evidence;

/* One stray word, which a client may have sent, does not make its place the status's. */
static inline uint32_t evidence_status_places(const cache_evidence *e)
{
    return e->hit_places & e->miss_places;
}

void evidence_add(cache_evidence *sum, const cache_evidence *more);

/* Whether some lines would be read otherwise if more were known. */
bool evidence_is_open(const cache_evidence *e);

/* Whether lines that were read with `before` would be read otherwise with `after`. */
bool evidence_changes_reading(const cache_evidence *before, const cache_evidence *after);
