/* One simulated cache, which does what its model (model.h) says. It is the one engine of
 * `simulate`, `fit`, miniature caches and `advise`. Memory goes with the objects that it holds or
 * remembers.
 *
 *     cache *c = cache_new(&model, &(cache_settings){.history_keys = 1 << 20});
 *     // for each batch of the stream:
 *     cache_add_classes(c, classes);
 *     for (size_t i = 0, count = cache_requests_of(batch, requests); i < count; i++)
 *         causes[cache_serve(c, &requests[i]).cause]++;
 *
 * Its objects are forgotten when they leave, so the stream must remember their sizes for it. */
#pragma once

#include "core/descriptor/descriptor.h"
#include "core/model/cache/model.h"
#include "core/model/cache/request.h"

/* May be zeroed. */
typedef struct {
    double bytes; /* in place of the model's size, unless 0 */
    /* It remembers why objects left, for at most this many of them, at 32 to 64 bytes each. A miss
     * on one that it does not remember is a MISS_FIRST_USE. Uses that are not counted in the queue
     * are kept with these, and for those 0 is no limit. */
    size_t history_keys;
    bool sizes_have_overhead; /* the log was read with it, not by cache_model_for_reading() */
    /* The conventions of the LRU stack, for results that equal `curve`'s. */
    bool oversize_flushes; /* an object larger than an LRU cache empties it, and is not passed by */
    bool idle_keeps_room;  /* an idle object misses, but stays until it is evicted */
    uint64_t seed;
    size_t most_objects; /* that the caller expects, so that no more room is reserved; or 0 */
} cache_settings;

/* One class in a cache, or a sum of them. Requests count by their weights. */
typedef struct {
    volume total, hits;
    volume misses[MISS_CAUSES];
    double fetched_bytes, written_bytes;
    double evicted_bytes, idle_byte_seconds; /* the second over the first is the eviction age */
    double occupancy_bytes;                  /* the mean once full, or else at the end */
} cache_stats;

typedef struct cache cache;

/* `model` must outlive it, unchanged. */
cache *cache_new(const cache_model *model, const cache_settings *settings);
void cache_free(cache *c);

/* Takes in the classes that are new. It must know a request's class before it serves that. */
void cache_add_classes(cache *c, const class_table *classes);

/* Times must not step back. */
cache_result cache_serve(cache *c, const cache_request *r);

/* The same for many requests, and faster. */
void cache_run(cache *c, const cache_request *requests, size_t count);

/* For a loop over requests: starts to fetch from memory what those after `next` will need. */
void cache_prefetch(const cache *c, const cache_request *next, size_t count);
/* Before the first of those calls, which look past these requests. It matters in a short run. */
void cache_prefetch_first(const cache *c, const cache_request *requests, size_t count);

/* Returns the outcome and the cause that cache_serve() would, and counts those. But where the log
 * says otherwise, it then does as the server did: it stores an object that hit, and fetches one
 * that missed. So one mistake does not lead to others, and an empty cache warms to match a log that
 * starts on a full one. The bytes that it returns are those of what it did. */
cache_result cache_follow(cache *c, const cache_request *r);

void cache_add_stats(const cache *c, size_t class_id, cache_stats *sum);

/* Starts the stats again, as after a warm-up. The objects stay. */
void cache_reset_stats(cache *c);

/* Whether it has evicted an object for lack of room or of keys. */
bool cache_has_filled(const cache *c);
