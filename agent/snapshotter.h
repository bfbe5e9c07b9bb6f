/* Turns requests into snapshots. It holds what is not yet on disk: the profiler, and the finished
 * snapshots as numbered frames. */
#pragma once

#include "core/descriptor/quality.h"
#include "core/model/profiler.h"
#include "core/stream/settings.h"

/* Since the agent started. */
typedef struct {
    uint64_t lines, snapshots;
    uint64_t by_reason[SKIP_COUNT]; /* SKIP_NONE for the requests */
    uint64_t bytes;
} snapshotter_counts;

typedef struct {
    profile_settings settings; /* its strings belong to the caller */
    size_t max_classes;
    class_table *classes;
    profiler *profiler;
    struct key_tap *keys; /* for the logs that feed it */
    uint64_t stream, next_number;
    size_t frame_limit_bytes;
    buffer frames;
    snapshot *latest; /* the sum of the last window's snapshots, for /metrics; may be NULL */
    snapshotter_counts counts;
    log_quality quality;     /* of the last window */
    int64_t quality_start_s; /* the start of that window */
    int64_t log_ahead_us;    /* of the wall clock, when a line was last readable */
    bool warned_of_skipping, warned_of_other;
} snapshotter;

/* Makes the profiler, or replaces it with one that has these settings and the same state. The
 * snapshotter starts zeroed and must not move. After a failure nothing has changed. */
bool snapshotter_configure(snapshotter *maker, const profile_settings *settings, size_t max_classes,
                           error *err);
void snapshotter_clear(snapshotter *maker);

/* Replaces the profiler's state with a saved one. After a failure nothing has changed. */
bool snapshotter_load(snapshotter *maker, FILE *saved, error *err);

/* Starts a new stream: a random id, and snapshot numbers from 1. */
void snapshotter_start_stream(snapshotter *maker);

/* A request_sink. */
void snapshotter_add(void *maker, const request *requests, size_t count);

/* Merges frames until they take at most `most_bytes`, or cannot be merged further. */
void snapshotter_shrink(snapshotter *maker, size_t most_bytes);
