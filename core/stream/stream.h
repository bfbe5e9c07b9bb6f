/* The request stream: takes a log's records in order, and gives the batches that every model reads.
 * It alone decides when a request happened, which window it is in, and whether it uses the cache.
 * object.h has the rules for an object's size and freshness.
 *
 * Time is log time, and never steps back:
 *   - A line that is late counts at the newest time so far.
 *   - A line over an hour ahead is held until the next line. If that one is over an hour before it,
 *     its timestamp was wrong, and it counts at the newest time so far.
 *   - 256 lines in a row from over an hour back mean that the server's clock was set back. Log time
 *     follows them, and the models' clock goes on from where it was. Two are enough within
 *     256 lines of the log's start or of a step of over an hour ahead, as those lines were then
 *     the wrong ones.
 *   - Requests with the same whole-second timestamp are spread over that second.
 *
 * A purge is a skipped record: it is counted, and only a simulated cache obeys it. */
#pragma once

#include <stdbool.h>

#include "core/base/hash_table.h"
#include "core/stream/request.h"

enum { STREAM_BATCH = 512 };

/* Consecutive records of one window. */
typedef struct {
    size_t count, skipped_count;
    int64_t window_start_us;
    int64_t offset_us; /* the clock less log time */
    /* Those that use the cache. Read a request's time from `clock_us`: its own is as logged. */
    request requests[STREAM_BATCH];
    int64_t clock_us[STREAM_BATCH];
    /* OBJECT_SIZE() of each, as far as the LRU stack remembers the object. The LRU model fills it
     * in, for the models that come after it. */
    float sizes[STREAM_BATCH];
    /* The others. Only the first shard gets their classes, so that a sum counts them once. */
    request skipped[STREAM_BATCH];
    uint16_t skipped_after[STREAM_BATCH]; /* how many of `requests` came before each */
} request_batch;

typedef struct {
    int64_t window_us;
    uint32_t shard, shards; /* keeps the keys of this share, from 1 */
    /* Gives each request its OBJECT_SIZE(), for models that forget objects. That takes about 40
     * bytes for each object, unless the log gives every size. */
    bool remember_sizes;
    void (*on_batch)(void *context, request_batch *batch);
    /* `next_time_us` is the log time that ends it. The first window has only a start. */
    void (*on_window_end)(void *context, int64_t until_us, int64_t next_time_us);
    void (*on_window_start)(void *context, int64_t from_us);
    void *context;
} stream_settings;

/* What a restart must keep. */
typedef struct {
    bool started;       /* a timestamp has been accepted */
    bool whole_seconds; /* every timestamp so far */
    int64_t time_us;    /* the newest that was accepted */
    int64_t clock_us;   /* of the last request */
    int64_t offset_us;  /* the clock less log time; it grows when log time is set back */
    int64_t window_start_us;
    bool holding; /* `held` is far from log time, and waits for the next line */
    request held;
} stream_clock;

typedef struct {
    stream_settings settings;
    stream_clock clock;
    uint64_t late_run;      /* lines in a row from far back */
    uint64_t on_trial;      /* lines to go until the first time, or a long step ahead, stands */
    bool returned;          /* a trial failed in this window, so no other is held */
    double ties, mean_ties; /* requests in this whole second, and in recent ones */
    int64_t tie_step_us;
    number_table sizes;
    bool lacks_sizes; /* some request did not give its object's size */
    request_batch batch;
} request_stream;

request_stream *stream_new(const stream_settings *settings);
void stream_free(request_stream *s);

/* When it returns, all the records have been handed on, except one that is held. */
void stream_add(request_stream *s, const request *records, size_t count);

/* Hands on the held record, for when no next line is coming. Its time is accepted if that is at
 * most a year ahead. */
void stream_release_held(request_stream *s);

/* The end of the log time that has been read. A last whole second counts in full. */
int64_t stream_covered_until_us(const request_stream *s);
