/* The question of hierarchy.h, answered from the measured curves of LRU caches. */
#pragma once

#include "collector/plan/size/gain.h"
#include "collector/plan/size/hierarchy.h"
#include "core/base/error.h"

/* Finds, at each size of a parent, the share that it hits of the bytes that children of this size
 * miss. The caller frees it. */
typedef bool tiers_parent_fn(void *context, double child_bytes, gain *hit_share, error *err);

typedef struct {
    double bytes;    /* that all the children would fetch in a month if nothing hit */
    gain child_hits; /* the share of them that the children hit, by the size of each */
    tiers_parent_fn *parent;
    void *context;
} tiers_traffic;

/* Every size is the exact optimum on its curve, except the centralised child's. The parent's curve
 * depends on that size, so it is found by a search of 4 to 9 calls of `parent`. */
bool tiers_solve(const hierarchy_prices *p, const tiers_traffic *traffic,
                 hierarchy_plan plans[HIERARCHY_WAYS], error *err);

typedef struct {
    uint64_t key, size;
    double bytes; /* that it fetches if it misses */
    bool size_known;
    uint16_t class_number; /* for the caller */
    double depth;          /* in its child; set by tiers_replay_children() */
} logged_request;

typedef struct {
    logged_request *items;
    size_t count;
} request_log;

enum { TIERS_MOST_CHILDREN = 65535 };

/* Sends each of a log's requests to one of the children at random, as a balancer that ignores URLs
 * would, with a fixed seed. Returns their `child_hits`. */
gain tiers_replay_children(request_log *log, size_t children);

/* A tiers_parent_fn, whose context is a log after tiers_replay_children(). It replays every
 * request. */
bool tiers_replay_parent(void *log, double child_bytes, gain *hit_share, error *err);
