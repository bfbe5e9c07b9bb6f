/* A priority queue of objects' numbers, least priority first. A zeroed one is empty; free
 * `entries`.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct {
    double priority;
    uint64_t stamp; /* breaks ties, and lets the owner tell an entry that is out of date */
    uint32_t number;
} heap_entry;

typedef struct {
    heap_entry *entries; /* the first is the least */
    size_t count, room;
} heap;

void heap_push(heap *h, heap_entry e);

/* Each takes the least entry out. The heap must have one. */
void heap_replace(heap *h, heap_entry e);
void heap_pop(heap *h);
