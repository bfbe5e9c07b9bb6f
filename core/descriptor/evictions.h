/* Each class's part in a shared cache's evictions, and their age.
 *
 * A snapshot has one eviction age for each size. The classes' means still differ, as each loses its
 * bytes at its own hours, and as an object is evicted whole as soon as any of it no longer fits:
 * one that takes half of the cache stays half as long. */
#pragma once

#include "core/descriptor/snapshot.h"

typedef struct {
    double byte_seconds[GRID_SIZE_POINTS], bytes[GRID_SIZE_POINTS];
} class_evictions;

/* Writes the bytes that these classes miss together, at each of GRID_SIZE_POINTS. */
void evictions_missed_bytes(const descriptor *classes, size_t class_count, double *missed_bytes);

/* Adds the snapshot's class i to `into[i]`, for each of its classes. */
void evictions_add(class_evictions *const *into, const snapshot *s);
