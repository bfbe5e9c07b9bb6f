/* Batches that wait in a temporary file, each with a note of the caller's. */
#pragma once

#include <stdio.h>

#include "core/stream/interpret/batch.h"

/* Starts zeroed. */
typedef struct {
    FILE *file;
    off_t start, end; /* of the batches that have not been taken */
    buffer packed;
} spill;

/* After a failure it still has the earlier batches. Every note must have the same length. */
bool spill_add(spill *s, const batch *b, const void *note, size_t note_bytes, error *err);

static inline uint64_t spill_bytes(const spill *s)
{
    return (uint64_t)(s->end - s->start);
}

/* Each fills `b`, which may be zeroed or used. The spill must not be empty. */
bool spill_take_first(spill *s, batch *b, void *note, size_t note_bytes, error *err);
bool spill_take_last(spill *s, batch *b, void *note, size_t note_bytes, error *err);

void spill_clear(spill *s);
