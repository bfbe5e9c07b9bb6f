/* Reads the stack at intervals in a window, for what no single request shows: each class's
 * footprint over each span of time, each class's share of a cache of each size, and the eviction
 * age. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/lru/view.h"

typedef struct probe probe;

/* Objects idle for more than `idle_expiry_s`, unless that is 0, are not seen. */
probe *probe_new(double idle_expiry_s);
void probe_free(probe *p);

/* Reads the footprint of every class over every span of time. Call it on a steady clock. */
void probe_read_spans(probe *p, stack_view v, int64_t clock_us);

/* Reads what a cache of each size holds. The reading stands for `requests`. */
void probe_read_held(probe *p, stack_view v, int64_t clock_us, double requests);

/* Reads the age of what the last request, of `size` bytes, pushed out of each cache that is smaller
 * than its `depth`, at `count` places. Pick requests by their bytes, so that the mean is over
 * evicted bytes. The readings together stand for `bytes`. */
void probe_read_ages(probe *p, stack_view v, int64_t clock_us, double size, double depth,
                     double bytes, unsigned count);

/* Takes the last readings of a span of `seconds`, and sets the snapshot's size points and stack
 * age. */
void probe_close(probe *p, stack_view v, int64_t clock_us, double seconds, snapshot *s);

/* After probe_close(): whether the class had bytes in the stack, and its part of its descriptor. */
bool probe_has(const probe *p, size_t class_id);
void probe_fill(const probe *p, size_t class_id, size_t size_point_count, descriptor *d);

/* Starts the next window. */
void probe_reset(probe *p);
