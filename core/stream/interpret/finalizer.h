/* Finishes records in log order and hands them over: their classes, TTLs by class, slices, and the
 * room that the server needs for them. */
#pragma once

#include "core/stream/classes.h"
#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

enum { FINALIZER_MAX_SLICES = 1 << 16 /* from one line; the last takes what is left */ };

typedef struct finalizer finalizer;

finalizer *finalizer_new(const log_rules *rules, class_table *classes, request_sink *sink,
                         void *context);
void finalizer_free(finalizer *e);

/* Has a new finalizer remember keys' classes with another, on one thread and under the same ids. */
void finalizer_share_memory(finalizer *e, finalizer *owner);

/* Takes the records of a batch from `first` up to `end`. It may hold some back. */
void finalizer_add(finalizer *e, batch *b, size_t first, size_t end);
void finalizer_flush(finalizer *e);
