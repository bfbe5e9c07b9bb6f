/* Exact priority depth (Kelly and Reeves, "Optimal Web Cache Sizing", 2000, Eq. 10): the size of a
 * requested object and of all that rank above it, which is the least cache in which it hits.
 * Under LRU that is the reuse distance in bytes. One pass gives every cache size, in O(log N) a
 * request and about 70 bytes an object. */
#pragma once

#include <stdbool.h>

#include "core/stream/request.h"

typedef enum {
    RANK_LRU,
    /* Perfect LFU with optional placement: counts outlive eviction, and an object is stored only if
     * it ranks high enough. Among equal counts the latest used ranks highest. */
    RANK_LFU,
} rank_policy;

/* The values of an OPTION_CHOICE. */
#define RANK_POLICIES "lru|lfu"

typedef struct {
    rank_policy policy;
    bool in_objects;    /* every object has size 1, which gives the classic stack distance */
    bool classes_apart; /* each class has a cache of its own */
} rank_rules;

typedef struct ranking ranking;

ranking *ranking_new(rank_rules rules);
void ranking_free(ranking *r);

/* The depth at which the request found its object, or INFINITY at its first use. An object whose
 * size changes is found at its old size. The request must not be a skipped one. */
double ranking_use(ranking *r, const request *q);

/* A hint that these requests come next. It looks only at a few. */
void ranking_prefetch(const ranking *r, const request *next, size_t count);

typedef struct {
    double objects, bytes; /* distinct */
    double largest_bytes;
} rank_totals;

rank_totals ranking_totals(const ranking *r);

/* Objects that were requested equally often. */
typedef struct {
    double requests; /* for each of them */
    double objects, bytes;
} rank_group;

/* The groups of a RANK_LFU ranking. The caller frees them. */
rank_group *ranking_groups(const ranking *r, size_t *count);
