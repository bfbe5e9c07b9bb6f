/* One file as a series of batches, which other threads may scan ahead of the caller. The batches
 * are the same for any number of threads. */
#pragma once

#include "core/log/input/input.h"
#include "core/stream/read/scanner.h"

typedef struct pipeline pipeline;

/* Takes ownership of `in`. */
pipeline *pipeline_new(input *in, const log_rules *rules);
void pipeline_close(pipeline *p);

/* As scanner_observe(), for a pipeline that will have no workers. */
void pipeline_observe(pipeline *p, line_observer *observer, void *context);

/* Starts threads that read ahead. Call it at most once. */
void pipeline_add_workers(pipeline *p, int count);

/* Swaps the next batch with `b`, which may be zeroed or used. Sets `*ended` instead if there is no
 * more. */
bool pipeline_next(pipeline *p, batch *b, bool *ended, error *err);

/* What the log has shown so far. More may be added before the first batch is read. */
cache_evidence *pipeline_evidence(pipeline *p);

const char *pipeline_name(const pipeline *p);

/* Of the batches so far: their lines, and the bytes of the file that they came from. */
const line_tally *pipeline_tally(const pipeline *p);
uint64_t pipeline_position(const pipeline *p);
