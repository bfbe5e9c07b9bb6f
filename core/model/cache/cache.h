/* One simulated cache. It finds objects by key and counts hits and evictions; its policy (policy.h)
 * orders them. Memory goes with the objects that it holds or remembers. */
#pragma once

#include "core/descriptor/descriptor.h"
#include "core/model/cache/candidate.h"

typedef struct {
    uint64_t key;    /* its object_id() */
    int64_t time_us; /* the stream's clock */
    uint64_t size, bytes;
    uint32_t ttl_s;
    uint16_t class_id;
    uint8_t flags; /* as in a request */
    uint8_t uses;  /* of its object so far, this one included, if an admission rule asks */
} cache_request;

typedef struct {
    double bytes;
    double idle_expiry_s; /* 0 for none */
    bool bypass_oversize; /* whatever the policy does with an object larger than the cache */
    uint64_t seed;
} cache_settings;

/* One class in a cache, or a sum of them. */
typedef struct {
    volume total, hits;
    double evicted_bytes, idle_byte_seconds; /* the second over the first is the eviction age */
    double occupancy_bytes;                  /* the mean once full, or else at the end */
} cache_stats;

typedef struct cache cache;

/* `what` must outlive it. */
cache *cache_new(const candidate *what, const cache_settings *settings);
void cache_free(cache *c);

/* Every class id is below `class_count`. */
void cache_run(cache *c, const cache_request *requests, size_t count, size_t class_count);

void cache_add_stats(const cache *c, size_t class_id, cache_stats *sum);
