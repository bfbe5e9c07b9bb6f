/* The objects of a sampled stack, in a hash table whose buckets are one cache line each. A use
 * reads and changes that line and no other. A full bucket spills into the next. */
#pragma once

#include <stdbool.h>

#include "core/model/lru/use.h"

enum { TABLE_WAYS = 4, TABLE_BATCH = 512, TABLE_POSITION_BITS = 28 };

#define TABLE_POSITION_MASK ((UINT32_C(1) << TABLE_POSITION_BITS) - 1)

/* From the top: 24 bits of hash that pick the bucket, 24 that decide sampling, and the class's id
 * plus one. So its low half is never 0. */
typedef uint64_t table_id;

static inline table_id table_id_of(uint64_t stack_hash, size_t class_id)
{
    return stack_hash >> 40 << 40 | (uint64_t)((uint32_t)stack_hash >> 8) << 16 | (class_id + 1);
}

static inline size_t table_class_of(table_id id)
{
    return (size_t)(uint16_t)id - 1;
}

/* An object stays while this is below its chance. */
static inline float table_sample_hash(table_id id)
{
    return (float)(int32_t)(id >> 16 & 0xffffff) * 0x1p-24f;
}

/* The times that an expiry needs. Each is kept only once it has been asked for. */
typedef enum { TABLE_USED, TABLE_FETCHED, TABLE_TIMES } table_time;

typedef struct {
    table_id id;
    float size;
    uint32_t stamp; /* the position of its last use. The bits above that are the caller's */
} table_object;

typedef struct {
    uint32_t low[TABLE_WAYS], high[TABLE_WAYS]; /* of the ids. Those in use come first */
    float sizes[TABLE_WAYS];
    uint32_t stamps[TABLE_WAYS];
} table_bucket;

/* A slot is a bucket's number times TABLE_WAYS, plus the way. */
typedef struct {
    table_bucket *buckets;
    size_t bucket_count, count;
    int64_t *times_us[TABLE_TIMES]; /* by slot, or NULL */
} object_table;

/* Moves the objects of a table, which may be zeroed, into buckets that must outnumber them. */
void table_resize(object_table *t, size_t bucket_count);
void table_free(object_table *t);

/* Its id is 0 if the slot is free. */
static inline table_object table_object_at(const object_table *t, size_t slot)
{
    const table_bucket *b = &t->buckets[slot / TABLE_WAYS];
    size_t way = slot % TABLE_WAYS;
    return (table_object){(uint64_t)b->high[way] << 32 | b->low[way], b->sizes[way],
                          b->stamps[way]};
}

static inline uint32_t *table_stamp_at(const object_table *t, size_t slot)
{
    return &t->buckets[slot / TABLE_WAYS].stamps[slot % TABLE_WAYS];
}

/* Starts to fetch an object's bucket from memory. */
void table_prefetch(const object_table *t, table_id id);

/* Adds or replaces an object, and those of its times that the table keeps. */
void table_put(object_table *t, table_object object, const int64_t times_us[TABLE_TIMES]);

/* What table_use() found. All but the two lists are by request. */
typedef struct {
    table_id ids[TABLE_BATCH];
    uint16_t class_ids[TABLE_BATCH];
    size_t slots[TABLE_BATCH];
    float earlier_sizes[TABLE_BATCH];
    uint32_t earlier_stamps[TABLE_BATCH];
    uint16_t found[TABLE_BATCH], missed[TABLE_BATCH];
    size_t found_count, missed_count;
} table_lookups;

/* Adds or updates each request's object, with positions from `first_position` on. It leaves their
 * times to the caller. The table must have room for them all, and a bucket to spare. */
void table_use(object_table *t, const stack_uses *uses, uint32_t first_position,
               table_lookups *out);

/* Writes the indexes of the objects that stay, and returns how many. It may change their stamps. */
typedef size_t table_filter(void *context, table_object *objects, size_t count, uint16_t *staying);

/* Shows the filter every object, some hundreds at a time, and removes those that do not stay. */
void table_sweep(object_table *t, table_filter *filter, void *context);

/* A bit for each way that has this id or is free. The second is the first in plain C. */
unsigned table_ways_for(const table_bucket *b, table_id id);
unsigned table_ways_for_plain(const table_bucket *b, table_id id);
