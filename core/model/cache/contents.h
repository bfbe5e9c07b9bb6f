/* What a cache holds, as plain data that another cache can take up: one of another size or model,
 * or the same one after a restart. LRU and FIFO lose nothing by that. The other policies lose their
 * own state, and keep the objects in the order of their last uses. */
#pragma once

#include "core/model/cache/cache.h"

typedef enum {
    ENTRY_ON_DISK,
    ENTRY_REPLACED, /* a copy that a ring has not yet overwritten */
    ENTRY_IN_RAM,
    ENTRY_USES, /* a count towards `min_uses` that is not kept in the queue */
    ENTRY_KINDS,
} cache_entry_kind;

typedef struct {
    uint64_t key, size;
    int64_t used_us, stored_us;
    int64_t dropped_us; /* when its grace ends, if the model then drops it; else 0 */
    uint16_t class_id;
    uint8_t kind;    /* a cache_entry_kind */
    uint8_t absence; /* the miss_cause, if it has no copy to serve */
    uint8_t uses;
} cache_entry;

/* The next to be evicted come first. The caller frees it. */
cache_entry *cache_list(const cache *c, size_t *count);

/* Takes the entries of such a list in order. It must know the class. The stats are then of no use
 * until cache_reset_stats(). */
void cache_restore(cache *c, const cache_entry *e, float weight);

/* Its memory, in objects of CACHE_OBJECT_BYTES. */
enum { CACHE_OBJECT_BYTES = 104 };
size_t cache_memory_objects(const cache *c);

/* The objects that it holds, whatever their weights, and the room that they take. */
size_t cache_held_objects(const cache *c);
double cache_held_bytes(const cache *c);
