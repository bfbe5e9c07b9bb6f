/* One file as a series of batches, which a pool's threads may scan ahead of the caller. The batches
 * are the same for any number of threads. */
#pragma once

#include "core/base/threads/pool.h"
#include "core/log/input/input.h"
#include "core/stream/read/scanner.h"

typedef struct pipeline pipeline;

/* Takes ownership of `in`. `evidence` is what earlier files have shown. */
pipeline *pipeline_new(input *in, const log_rules *rules, const cache_evidence *evidence,
                       thread_pool *pool);
void pipeline_close(pipeline *p);

/* As scanner_observe(), for a pipeline that will not be shared. */
void pipeline_observe(pipeline *p, line_observer *observer, void *context);

/* Has the pool's threads read ahead, by about this many records. Call it at most once. */
void pipeline_share(pipeline *p, size_t most_records);

/* For a file whose turn has not come. Threads that have nothing else to do read it into a temporary
 * file, until the first pipeline_next(). They stop early if that file fails, or reaches 1 GiB. */
void pipeline_read_early(pipeline *p);

/* Swaps the next batch with `b`, which may be zeroed or used. Sets `*ended` instead if there is no
 * more. After a failure, the pipeline can only be closed. */
bool pipeline_next(pipeline *p, batch *b, bool *ended, error *err);

const char *pipeline_name(const pipeline *p);

/* Of the batches so far: what they have shown, their lines, and the bytes of the file that they
 * came from. */
const cache_evidence *pipeline_evidence(const pipeline *p);
const line_tally *pipeline_tally(const pipeline *p);
uint64_t pipeline_position(const pipeline *p);
