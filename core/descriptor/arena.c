#include "core/descriptor/arena.h"

#include <stdalign.h>

#include "core/base/mem.h"

enum { BLOCK_BYTES = 32 << 10 };

struct arena_block {
    struct arena_block *next;
    alignas(max_align_t) char bytes[];
};

void *arena_take(arena *a, size_t bytes)
{
    if (a->limit_bytes && (bytes > a->limit_bytes || a->taken_bytes + bytes > a->limit_bytes))
        return NULL;
    bytes = (bytes / alignof(max_align_t) + 1) * alignof(max_align_t);
    a->taken_bytes += bytes;
    if (bytes > a->room_bytes) {
        bool own_block = bytes > BLOCK_BYTES / 4;
        struct arena_block *block = mem_array(1, sizeof *block + (own_block ? bytes : BLOCK_BYTES));
        block->next = a->blocks;
        a->blocks = block;
        if (own_block)
            return block->bytes;
        a->room = block->bytes;
        a->room_bytes = BLOCK_BYTES;
    }
    a->room += bytes;
    a->room_bytes -= bytes;
    return a->room - bytes;
}

void *arena_hook_take(void *a, size_t bytes)
{
    return arena_take(a, bytes);
}

void arena_hook_drop(void *a, void *memory)
{
    (void)a;
    (void)memory;
}

void arena_free(arena *a)
{
    while (a->blocks) {
        struct arena_block *next = a->blocks->next;
        free(a->blocks);
        a->blocks = next;
    }
    *a = (arena){.limit_bytes = a->limit_bytes};
}
