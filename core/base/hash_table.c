#include "core/base/hash_table.h"

#include "core/base/mem.h"

void hash_rebuild(hash_table *t, size_t slot_bytes, size_t slot_count, hash_keep_fn *keep,
                  void *context)
{
    hash_table old = *t;
    *t = (hash_table){mem_pages(slot_count, slot_bytes), slot_count};
    memset(t->slots, 0xff, slot_count * slot_bytes);
    for (size_t i = 0; i < old.slot_count; i++) {
        uint64_t *slot = (void *)((char *)old.slots + i * slot_bytes);
        if (*slot != HASH_NO_KEY && (!keep || keep(slot, context))) {
            memcpy(hash_probe(t, slot_bytes, *slot), slot, slot_bytes);
            t->count++;
        }
    }
    free(old.slots);
}
