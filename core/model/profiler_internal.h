/* The inside of a profiler, for the files that run it and that save it. */
#pragma once

#include "core/model/profiler.h"

typedef struct {
    const model_type *type;
    void *state;
} model;

struct profiler {
    profile_settings settings; /* except its strings */
    char *server, *pop;
    class_table *classes;
    snapshot_sink *on_snapshot;
    void *context;
    uint64_t stream_id, next_number;

    request_stream *stream;
    known_cache known;
    model *models; /* its own, and then those that were attached */
    size_t model_count, own_count;

    /* The open interval. */
    int64_t from_us;
    uint64_t lines;
    volume skipped[SKIP_COUNT];
    snapshot *earlier; /* the sum of the window's closed intervals, or NULL */
};

/* Adds the open interval to `earlier`, unless it is empty, and starts the next. */
void profiler_end_interval(profiler *p, int64_t until_us);

void profiler_start_interval(void *p, int64_t from_us);
