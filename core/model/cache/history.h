/* What a cache remembers of objects that it does not hold. Set `most_keys`, and zero the rest. */
#pragma once

#include "core/base/hash_table.h"
#include "core/descriptor/grid.h"

typedef struct {
    uint64_t key;
    int64_t used_us;
    uint32_t stamp;     /* the count of writes at its last one */
    uint8_t cause;      /* the miss_cause of its next request */
    uint8_t uses;       /* towards `min_uses` */
    uint16_t size_cell; /* on the s grid, if it has uses: a miniature cache samples by size */
} history_entry;

typedef struct {
    size_t most_keys; /* 0 for no limit */
    HASH_TABLE(history_entry) entries;
    uint32_t writes;
} cache_history;

static inline bool history_is_recent(void *entry, void *context)
{
    const cache_history *h = context;
    return h->writes - ((const history_entry *)entry)->stamp <= h->most_keys / 2;
}

/* The key's entry, which is zeroed if it is new. At the limit, the older half is forgotten. */
static inline history_entry *history_write(cache_history *h, uint64_t key)
{
    if (h->most_keys && h->entries.count >= h->most_keys)
        HASH_REBUILD(&h->entries, h->entries.slot_count, history_is_recent, h);
    history_entry *entry = HASH_AT(&h->entries, key);
    entry->stamp = h->writes++;
    return entry;
}

static inline history_entry *history_write_size(cache_history *h, uint64_t key, uint64_t size)
{
    history_entry *entry = history_write(h, key);
    entry->size_cell = (uint16_t)grid_s_cell((double)size);
    return entry;
}
