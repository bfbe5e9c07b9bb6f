/* A hash table from 64-bit keys to values of one size, with open addressing.
 *
 * A slot is a struct whose first member is `uint64_t key`:
 *
 *     HASH_TABLE(my_slot) table = {0};
 *     HASH_AT(&table, key)->requests++;
 *     HASH_EACH (slot, &table)
 *         ...
 *     HASH_FREE(&table);
 *
 * A slot's address is valid until the next HASH_AT, HASH_REMOVE or HASH_REBUILD. The same calls
 * give the same order of slots on every machine. The key UINT64_MAX is stored as UINT64_MAX - 1. */
#pragma once

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/random.h"

#define HASH_NO_KEY UINT64_MAX /* marks a free slot */

typedef struct {
    void *slots;
    size_t slot_count, count;
} hash_table;

/* The type of a table. A zeroed one is empty. It doubles when it is three quarters full. */
#define HASH_TABLE(slot_type)             \
    union {                               \
        struct {                          \
            __typeof__(slot_type) *slots; \
            size_t slot_count, count;     \
        };                                \
        hash_table untyped;               \
    }

/* A table with a number for each key. */
typedef struct {
    uint64_t key;
    double value;
} number_slot;
typedef HASH_TABLE(number_slot) number_table;

/* A table with a position in some array for each key. */
typedef struct {
    uint64_t key;
    size_t index;
} index_slot;
typedef HASH_TABLE(index_slot) index_table;

/* The key's slot, which is added and zeroed if the key is new. */
#define HASH_AT(t, key) ((__typeof__((t)->slots))hash_at(&(t)->untyped, sizeof *(t)->slots, key))
/* The key's slot, or NULL. */
#define HASH_FIND(t, key) \
    ((__typeof__((t)->slots))hash_find(&(t)->untyped, sizeof *(t)->slots, key))
/* Starts to fetch the key's slot from memory. The table must have slots. */
#define HASH_PREFETCH(t, key) __builtin_prefetch(&(t)->slots[hash_home(&(t)->untyped, key)])
/* Moves the entries to `slot_count` new slots, which must outnumber those that are kept. `keep` may
 * be NULL, to keep all. It may change a slot's value. */
#define HASH_REBUILD(t, slot_count, keep, context) \
    hash_rebuild(&(t)->untyped, sizeof *(t)->slots, slot_count, keep, context)
/* Removes the entry in `slot`, which HASH_FIND or HASH_AT gave. */
#define HASH_REMOVE(t, slot) \
    hash_remove(&(t)->untyped, sizeof *(t)->slots, (size_t)((slot) - (t)->slots))
#define HASH_FREE(t) (free((t)->slots), (t)->untyped = (hash_table){0})
/* A loop in which `slot` points to each entry. */
#define HASH_EACH(slot, t)                                                                \
    for (__auto_type(slot) = (t)->slots; (slot) && (slot) < (t)->slots + (t)->slot_count; \
         (slot)++)                                                                        \
        if ((slot)->key != HASH_NO_KEY)

/* ---- For the macros alone. Inline, so that the slot's size is a constant. ---- */

typedef bool hash_keep_fn(void *slot, void *context);

void hash_rebuild(hash_table *t, size_t slot_bytes, size_t slot_count, hash_keep_fn *keep,
                  void *context);

static inline size_t hash_home(const hash_table *t, uint64_t key)
{
    return random_scale(random_mix(key), t->slot_count);
}

/* The slot that has the key, or the free one where it belongs. */
static inline uint64_t *hash_probe(const hash_table *t, size_t slot_bytes, uint64_t key)
{
    for (size_t i = hash_home(t, key);; i = i + 1 == t->slot_count ? 0 : i + 1) {
        uint64_t *slot = (void *)((char *)t->slots + i * slot_bytes);
        if (*slot == key || *slot == HASH_NO_KEY)
            return slot;
    }
}

static inline void *hash_find(const hash_table *t, size_t slot_bytes, uint64_t key)
{
    uint64_t *slot = t->count ? hash_probe(t, slot_bytes, key - (key == HASH_NO_KEY)) : NULL;
    return slot && *slot != HASH_NO_KEY ? slot : NULL;
}

static inline void *hash_at(hash_table *t, size_t slot_bytes, uint64_t key)
{
    key -= key == HASH_NO_KEY;
    if (t->count >= t->slot_count / 4 * 3)
        hash_rebuild(t, slot_bytes, 2 * t->slot_count + 64, NULL, NULL);
    uint64_t *slot = hash_probe(t, slot_bytes, key);
    if (*slot == HASH_NO_KEY) {
        memset(slot, 0, slot_bytes);
        *slot = key;
        t->count++;
    }
    return slot;
}

/* Later entries of the same run move back into the hole, so there are no tombstones. */
static inline void hash_remove(hash_table *t, size_t slot_bytes, size_t hole)
{
    char *slots = t->slots;
    for (size_t at = hole;;) {
        at = at + 1 == t->slot_count ? 0 : at + 1;
        const uint64_t *slot = (void *)(slots + at * slot_bytes);
        if (*slot == HASH_NO_KEY)
            break;
        size_t home = hash_home(t, *slot);
        if (at - home >= at - hole) { /* unsigned, so this holds across the table's end too */
            memcpy(slots + hole * slot_bytes, slot, slot_bytes);
            hole = at;
        }
    }
    memset(slots + hole * slot_bytes, 0xff, sizeof(uint64_t));
    t->count--;
}
