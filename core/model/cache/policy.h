/* The interface of an eviction policy, and of an admission rule. To add one, write a file in
 * policies/ or admission/ and name it in the list at the end of this header.
 *
 * On a miss that is admitted, the cache calls `evict` until the object fits, and then `insert`. */
#pragma once

#include "core/model/cache/cache.h"

enum { CACHE_QUEUES = 4, NO_QUEUE = CACHE_QUEUES };

/* Its address holds until the cache's next request. */
typedef struct {
    uint64_t key;
    uint64_t size; /* the room that it takes: with the overhead, and times its weight */
    uint64_t body_bytes;
    int64_t used_us, stored_us;
    uint32_t newer, older; /* in its queue; 0 at an end */
    float weight;
    uint16_t class_id;
    uint8_t queue;
    bool is_ghost;   /* it was evicted, and is only remembered */
    bool is_gone;    /* its key no longer leads to it */
    uint8_t absence; /* the miss_cause, if it has no copy to serve */
    uint8_t uses;    /* of a bare key, whose absence is MISS_ADMISSION */

    /* The policy's own, and zero at first. */
    uint32_t count;
    double priority;
    uint64_t mark;
} cache_object;

typedef struct {
    uint32_t newest, oldest;
    uint64_t bytes;
} cache_queue;

/* What a policy sees of its cache. */
typedef struct {
    uint64_t capacity, held_bytes, held_objects;
    uint64_t requests; /* so far, this one included */
    uint64_t random;
    cache_object *objects; /* by number, from 1 */
    cache_queue queues[CACHE_QUEUES + 1];
    uint64_t incoming_bytes; /* of the object that room is being made for */
    unsigned ghost_queue;    /* the queue in which that object was a ghost, or NO_QUEUE */
    bool has_evicted;
    void *state; /* the policy's own */
} cache_view;

typedef struct policy {
    const char *name, *alias;
    void (*hit)(cache_view *c, cache_object *o); /* may be NULL */
    void (*insert)(cache_view *c, cache_object *o);
    void (*evict)(cache_view *c); /* evicts, or makes progress towards an eviction */
    double largest_share;         /* of the cache, that one object may take; 0 for all of it */
    bool has_one_queue;           /* and no state, so the cache may take any object out of it */
    size_t state_bytes;           /* zeroed */
    /* Each may be NULL. The first sees a ghost that is requested, before it is forgotten. */
    void (*ghost_hit)(cache_view *c, const cache_object *ghost);
    void (*clear)(void *state);
} policy;

static inline uint32_t cache_number(const cache_view *c, const cache_object *o)
{
    return (uint32_t)(o - c->objects);
}

/* The queue must not be empty. */
static inline cache_object *cache_oldest(const cache_view *c, unsigned queue)
{
    return &c->objects[c->queues[queue].oldest];
}

/* Makes it the newest of a queue, and takes it out of the one that it was in. */
void cache_push(cache_view *c, cache_object *o, unsigned queue);

/* Evicts it, unless it is a ghost, and forgets it. */
void cache_drop(cache_view *c, cache_object *o);

/* Evicts it, and remembers it in a queue of ghosts, whose oldest go to keep it to `most_bytes`. */
void cache_evict_to_ghost(cache_view *c, cache_object *o, unsigned queue, double most_bytes);

/* For a policy of one queue: the first makes an object the newest, the second drops the oldest. */
void cache_push_first(cache_view *c, cache_object *o);
void cache_drop_oldest(cache_view *c);

typedef struct admission {
    const char *name, *alias;
    const char *fallback; /* its value if none is given; NULL if it takes none */
    double most;          /* value */
    bool (*admits)(cache_view *c, const cache_request *r, double value, void *state);
    bool counts_uses;
    size_t state_bytes; /* zeroed */
    /* Each may be NULL. The first sees every request, hit or miss. */
    void (*observe)(const cache_view *c, const cache_request *r, void *state);
    void (*clear)(void *state);
} admission;

#define EACH_POLICY(X) \
    X(lru)             \
    X(fifo)            \
    X(random) X(slru) X(s4lru) X(plru) X(lfu) X(lrfu) X(gdsf) X(arc) X(two_q) X(s3_fifo) X(sieve)
/* These are not in `all`. */
#define EACH_VARIANT(X) X(arc_unit)
#define EACH_ADMISSION(X) X(nth_hit) X(size) X(probability) X(adaptsize)

#define DECLARE_POLICY(name) extern const policy name##_policy;
#define DECLARE_ADMISSION(name) extern const admission name##_admission;
EACH_POLICY(DECLARE_POLICY)
EACH_VARIANT(DECLARE_POLICY)
EACH_ADMISSION(DECLARE_ADMISSION)
