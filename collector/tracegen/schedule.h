/* The order of one class's synthetic requests, without end.
 *
 * JEDI's Algorithm 2 draws a stack distance for each reuse and keeps the stack. It never finishes
 * the objects that are still in the stack at the end, so it needs a long run. Here each distance
 * becomes a gap (fluid.h), and the trace is a series of rounds, each as long as the span. A round
 * has each of the span's objects once, under a new key and placed so that its whole life fits.
 * Every draw is stratified, so one round already has the span's distributions.
 *
 * Memory holds the objects that are alive, and never more than those of two rounds. */
#pragma once

#include "core/model/popularity/span.h"

typedef struct {
    uint64_t key;
    uint64_t size : 63, is_first : 1; /* the object has had no request before */
} schedule_entry;

typedef struct schedule schedule;

/* `span` must outlive it. Rounds are stretched so that one ends after `requests`, unless that is
 * less than one round. */
schedule *schedule_new(const popularity_span *span, double requests, uint64_t seed);
void schedule_free(schedule *s);

/* The next requests, at least one. They are valid until the next call. */
const schedule_entry *schedule_next(schedule *s, size_t *count);
