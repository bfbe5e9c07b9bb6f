/* All that the agent has made of its records and not yet put on disk: the profiler, and the
 * snapshots that it has finished, as numbered frames. */
#pragma once

#include "core/model/profiler.h"
#include "core/stream/settings.h"

/* Since the agent started. */
typedef struct {
    uint64_t lines, snapshots;
    uint64_t by_reason[SKIP_COUNT]; /* SKIP_NONE for the requests */
    uint64_t bytes;
} ledger_counts;

typedef struct {
    profile_settings settings; /* its strings belong to the caller */
    size_t max_classes;
    class_table *classes;
    profiler *profiler;
    uint64_t stream, next_number;
    size_t frame_limit_bytes;
    buffer frames;
    snapshot *latest; /* the parts so far of the last window that was handed over; may be NULL */
    ledger_counts counts;
} ledger;

/* Makes the profiler, or replaces it with one that has these settings and the same state. The
 * ledger starts zeroed and must not move. After a failure nothing has changed. */
bool ledger_configure(ledger *l, const profile_settings *settings, size_t max_classes, error *err);
void ledger_clear(ledger *l);

/* Replaces the profiler's state with a saved one. After a failure nothing has changed. */
bool ledger_load(ledger *l, FILE *saved, error *err);

/* Names the snapshots from here on as those of a stream that no one has used. */
void ledger_start_stream(ledger *l);

/* A request_sink. */
void ledger_add_requests(void *l, const request *requests, size_t count);

/* Merges frames until they take at most `most_bytes`, or cannot be merged further. */
void ledger_shrink(ledger *l, size_t most_bytes);
