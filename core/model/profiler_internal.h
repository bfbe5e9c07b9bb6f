/* The inside of a profiler, for the files that run it and that save it. */
#pragma once

#include "core/model/lru/histograms.h"
#include "core/model/lru/pacer.h"
#include "core/model/lru/probe.h"
#include "core/model/popularity/popularity.h"
#include "core/model/profiler.h"

struct profiler {
    profile_settings settings; /* but for its strings */
    char *server, *pop;
    uint32_t shard, shards;
    int64_t window_us;
    class_table *classes;
    snapshot_sink *on_snapshot;
    void *context;
    uint64_t stream, next_number;

    stack *stack;
    histograms *histograms;
    probe *probe;
    popularity *popularity; /* NULL unless it was asked for */

    /* Log time. The stack's clock is that plus `offset_us`, which grows when log time is set back.
     */
    bool started;
    int64_t time_us, offset_us, clock_us;
    uint64_t late_run; /* requests in a row from far in the past */
    bool holding;      /* a request from far in the future waits for the next to confirm it */
    request held;
    /* Requests within one whole-second stamp are spread over it, at the rate of those before. */
    bool whole_seconds;
    double ties, mean_ties;
    int64_t tie_step_us;

    /* The open part of the open window. */
    int64_t window_start_us, from_us;
    uint64_t lines;
    volume skipped[SKIP_COUNT];
    snapshot *earlier; /* what it had when it was last saved, or NULL */
    int64_t next_spans_us;
    pacer requests, bytes;

    stack_batch batch;
};

/* Moves what the open part has into `earlier`. */
void profiler_end_part(profiler *p);

/* Starts the readings of a part at `from_us`. */
void profiler_open_part(profiler *p, int64_t from_us);
