/* The inside of a cache. storage.c keeps the objects, and cache.c decides what each request does.
 */
#pragma once

#include "core/model/cache/heap.h"
#include "core/model/cache/history.h"
#include "core/model/cache/policy.h"

#define NO_LIMIT_BYTES 0x1p62

typedef struct {
    const cache_class_ttl *ttl; /* or NULL */
    cache_stats stats;
    double held_bytes;
    double weighted_changes; /* the sum of each change in held_bytes times the requests since the
                                cache filled */
} class_state;

struct cache {
    cache_view view; /* first, so that a view leads to its cache */
    const cache_model *model;
    const policy *policy;
    cache_settings settings;
    void *rule_states[CANDIDATE_MOST_RULES];
    uint64_t largest_room;
    double held_keys;
    int64_t now_us;

    index_table numbers; /* of the objects, ghosts included */
    uint32_t object_count, object_room, first_free;

    bool keeps_history, counts_in_history;
    cache_history history;
    heap deadlines;    /* if the model drops stale copies */
    struct cache *ram; /* or NULL */

    class_state *classes;
    size_t class_count;
    uint64_t requests_before_full;
};

/* The key's object, which may be a ghost or a bare key; or NULL. */
static inline cache_object *storage_find(const cache *c, uint64_t key)
{
    const index_slot *slot = HASH_FIND(&c->numbers, key);
    return slot ? &c->view.objects[slot->index] : NULL;
}

/* The room that an object of this size takes. */
static inline uint64_t storage_room(const cache *c, uint64_t size)
{
    return c->settings.sizes_have_overhead ? size : cache_model_room(c->model, size);
}

static inline uint64_t storage_weighted(uint64_t room, float weight)
{
    return weight == 1 ? room : (uint64_t)fmin((double)room * weight, NO_LIMIT_BYTES);
}

void storage_grow(cache *c);

/* Evicts until `room` fits, and adds the request's object. With `as_oldest`, for a policy of one
 * queue, it goes where it will be evicted first. NULL if it was evicted at once. */
cache_object *storage_add(cache *c, const cache_request *r, uint64_t room, bool as_oldest);

/* Takes room in a ring with something that no key leads to. */
void storage_fill(cache *c, const cache_request *r, uint64_t room);

/* A use of an object, which now takes `room`. It may evict any object, this one included. */
void storage_use(cache *c, cache_object *o, uint64_t room);

/* Takes a copy away for a reason other than capacity. Where the policy or the ring cannot free its
 * room, it keeps that until it is evicted. */
void storage_discard(cache *c, cache_object *o, miss_cause cause);

/* Notes when a copy that was just fetched is to be dropped. */
void storage_set_deadline(cache *c, const cache_object *o, double seconds);

/* The copy that a deadline was set for, or NULL if that has gone or been refreshed. */
cache_object *storage_copy_due(const cache *c, heap_entry deadline);

/* Drops the objects that are idle for too long, or past their deadlines. */
void storage_expire(cache *c);
