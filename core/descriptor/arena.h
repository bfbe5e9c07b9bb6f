/* Many small allocations that end together. A zeroed arena is empty and has no limit. */
#pragma once

#include <stddef.h>

typedef struct {
    size_t limit_bytes; /* if not 0, arena_take() fails past this */
    size_t taken_bytes, room_bytes;
    char *room;
    struct arena_block *blocks;
} arena;

/* Zeroed and aligned for any type. NULL only past the limit. */
void *arena_take(arena *a, size_t bytes);

/* arena_take() and a free that does nothing, as a library's allocator hooks want them. */
void *arena_hook_take(void *a, size_t bytes);
void arena_hook_drop(void *a, void *memory);

void arena_free(arena *a);
