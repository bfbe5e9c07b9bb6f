/* What a cache logged that it did with a request. */
#pragma once

#include <stdbool.h>

typedef enum {
    OUTCOME_NOT_LOGGED,
    OUTCOME_HIT,
    OUTCOME_STALE,       /* an expired copy was sent */
    OUTCOME_REVALIDATED, /* an expired copy was sent, once the origin had confirmed it */
    OUTCOME_MISS,
    OUTCOME_EXPIRED,  /* an expired copy was found, and the object was fetched again */
    OUTCOME_BYPASS,   /* a rule sent the request around the cache */
    OUTCOME_NO_CACHE, /* no cache was asked: the route has none, or the server itself answered */
    OUTCOME_UNKNOWN_WORD, /* the status is not in the table of cache_status.c */
    OUTCOME_COUNT,
} cache_outcome;

/* Whether the body came from the cache. */
static inline bool outcome_is_hit(cache_outcome outcome)
{
    return outcome >= OUTCOME_HIT && outcome <= OUTCOME_REVALIDATED;
}

/* Whether the cache was asked, and the body came from elsewhere. */
static inline bool outcome_is_miss(cache_outcome outcome)
{
    return outcome == OUTCOME_MISS || outcome == OUTCOME_EXPIRED;
}

static inline const char *outcome_name(cache_outcome outcome)
{
    static const char *const names[OUTCOME_COUNT] = {
        "not_logged", "hit",    "stale",    "revalidated",  "miss",
        "expired",    "bypass", "no_cache", "unknown_word",
    };
    return names[outcome];
}
