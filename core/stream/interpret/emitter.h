/* Finishes records in log order and hands them over: their classes, TTLs by class, slices, and the
 * room that the server needs for them. */
#pragma once

#include "core/stream/classes.h"
#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

enum { EMITTER_MAX_SLICES = 1 << 16 /* from one line; the last takes what is left */ };

typedef struct emitter emitter;

emitter *emitter_new(const log_rules *rules, class_table *classes, request_sink *sink,
                     void *context);
void emitter_free(emitter *e);

/* Has a new emitter remember keys' classes with another, on one thread and under the same ids. */
void emitter_share_memory(emitter *e, emitter *keeper);

/* Takes the records of a batch from `first` up to `end`. It may hold some back. */
void emitter_add(emitter *e, batch *b, size_t first, size_t end);
void emitter_flush(emitter *e);
