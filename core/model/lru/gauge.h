/* Reads the stack now and then through a window, for what no single request tells: the all-sequence
 * part, each class's share of a cache of each size, and the eviction age. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/lru/stack.h"

typedef struct gauge gauge;

/* `s` must outlive it. Objects idle for more than `idle_expiry_s`, unless that is 0, are not seen.
 */
gauge *gauge_new(const stack *s, double idle_expiry_s);
void gauge_free(gauge *g);

/* Reads the footprint of every class over every span of time. Call it on a steady clock. */
void gauge_read_spans(gauge *g, int64_t clock_us);

/* Reads what a cache of each size holds. The reading stands for `requests`. */
void gauge_read_held(gauge *g, int64_t clock_us, double requests);

/* Reads the age of what the last request, of `size` bytes, pushed out of each cache that is smaller
 * than its `depth`, at `count` places. Pick requests by their bytes, so that the mean is over
 * evicted bytes. The readings together stand for `bytes`. */
void gauge_read_ages(gauge *g, int64_t clock_us, double size, double depth, double bytes,
                     unsigned count);

/* Takes the last readings of a span of `seconds`, and sets the snapshot's size points and stack
 * age. */
void gauge_close(gauge *g, int64_t clock_us, double seconds, snapshot *s);

/* After gauge_close(): whether the class had bytes in the stack, and its part of its descriptor. */
bool gauge_has(const gauge *g, size_t class_id);
void gauge_fill(const gauge *g, size_t class_id, size_t size_point_count, descriptor *d);

/* Starts the next window. */
void gauge_reset(gauge *g);
