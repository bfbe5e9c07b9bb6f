#include "core/stream/stream.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/object.h"

enum {
    SHARD_BITS = 16, /* the low bits of a key, which the coordinated sample does not use */
    LATE_RUN = 256,
    /* Once a log has given the sizes of this many objects, and lacked none, no more are remembered
     * until it does lack one. */
    TRIAL_OBJECTS = 1 << 16,
};

#define FAR_US (3600 * US_PER_S)
/* The longest step that is accepted with no second line to confirm it. */
#define BELIEVABLE_US (366 * 86400 * US_PER_S)

request_stream *stream_new(const stream_settings *settings)
{
    request_stream *s = mem_array(1, sizeof *s);
    s->settings = *settings;
    s->clock.whole_seconds = true;
    return s;
}

void stream_free(request_stream *s)
{
    HASH_FREE(&s->sizes);
    free(s);
}

static void remember_sizes(request_stream *s)
{
    for (request *r = s->batch.requests; r < s->batch.requests + s->batch.count; r++) {
        s->lacks_sizes |= !(r->flags & REQUEST_SIZE_KNOWN);
        if (s->lacks_sizes || s->sizes.count < TRIAL_OBJECTS) {
            double *size = &HASH_AT(&s->sizes, object_id(r))->value;
            *size = OBJECT_SIZE(r->flags, (double)r->size, *size);
            r->size = (uint64_t)*size;
        }
    }
}

static void flush(request_stream *s)
{
    request_batch *b = &s->batch;
    if (!b->count && !b->skipped_count)
        return;
    if (s->settings.remember_sizes)
        remember_sizes(s);
    b->window_start_us = s->clock.window_start_us;
    b->offset_us = s->clock.offset_us;
    s->settings.on_batch(s->settings.context, b);
    b->count = b->skipped_count = 0;
}

int64_t stream_covered_until_us(const request_stream *s)
{
    return s->clock.time_us + (s->clock.whole_seconds && s->clock.started ? US_PER_S : 0);
}

static int64_t window_end_us(const request_stream *s)
{
    return s->clock.window_start_us + s->settings.window_us;
}

/* Ends the open window, and opens the one that holds `time_us`. */
static void change_window(request_stream *s, int64_t time_us)
{
    stream_clock *c = &s->clock;
    bool forward = c->started && time_us > c->time_us;
    flush(s);
    if (c->started)
        s->settings.on_window_end(s->settings.context,
                                  forward ? window_end_us(s) : stream_covered_until_us(s), time_us);
    if (c->started && !forward)
        c->offset_us = c->clock_us - time_us;
    c->started = true;
    c->time_us = time_us;
    c->window_start_us = time_us - time_us % s->settings.window_us;
    s->ties = 0;
    s->settings.on_window_start(s->settings.context, forward ? c->window_start_us : time_us);
}

static void accept_time(request_stream *s, int64_t time_us)
{
    stream_clock *c = &s->clock;
    if (c->whole_seconds && time_us != c->time_us && time_us % US_PER_S)
        c->whole_seconds = false;
    if (!c->started)
        change_window(s, time_us);
    if (time_us <= c->time_us)
        return;
    if (c->whole_seconds) {
        s->mean_ties += (s->ties - s->mean_ties) * (s->mean_ties > 0 ? 0.25 : 1);
        s->tie_step_us = (int64_t)(US_PER_S / fmax(1, s->mean_ties));
        s->ties = 0;
    }
    if (time_us >= window_end_us(s)) {
        s->returned &= time_us > c->time_us + FAR_US;
        change_window(s, time_us);
    }
    c->time_us = time_us;
}

static bool is_in_shard(const stream_settings *settings, uint64_t key)
{
    return ((key & ((1u << SHARD_BITS) - 1)) * settings->shards >> SHARD_BITS) + 1 ==
           settings->shard;
}

/* Puts a record in the batch, at the present log time. */
static void append(request_stream *s, const request *r)
{
    request_batch *b = &s->batch;
    stream_clock *c = &s->clock;
    if (r->skip || !is_in_shard(&s->settings, r->key)) {
        b->skipped_after[b->skipped_count] = (uint16_t)b->count;
        request *skipped = &b->skipped[b->skipped_count++];
        *skipped = *r;
        skipped->skip = r->skip ? r->skip : SKIP_SHARD;
        skipped->class_id = r->skip && s->settings.shard == 1 ? r->class_id : REQUEST_NO_CLASS;
    } else {
        int64_t spread_us = c->whole_seconds ? (int64_t)s->ties++ * s->tie_step_us : 0;
        int64_t now_us = c->time_us + (spread_us < US_PER_S ? spread_us : US_PER_S - 1);
        if (now_us + c->offset_us > c->clock_us)
            c->clock_us = now_us + c->offset_us;
        b->requests[b->count] = *r;
        b->clock_us[b->count++] = c->clock_us;
    }
    if (b->count == STREAM_BATCH || b->skipped_count == STREAM_BATCH)
        flush(s);
}

static void release(request_stream *s, int64_t time_us)
{
    s->clock.holding = false;
    if (!s->clock.started || time_us > s->clock.time_us + FAR_US)
        s->on_trial = s->returned ? 0 : LATE_RUN;
    accept_time(s, time_us);
    append(s, &s->clock.held);
    flush(s);
}

void stream_release_held(request_stream *s)
{
    const stream_clock *c = &s->clock;
    if (c->holding)
        release(s, c->started && c->held.time_us - c->time_us > BELIEVABLE_US ? c->time_us
                                                                              : c->held.time_us);
}

/* Releases the held record, at the time that the next line bears out. */
static void judge_held(request_stream *s, int64_t next_us)
{
    stream_clock *c = &s->clock;
    int64_t held_us = c->held.time_us, step_us = next_us - held_us;
    if (!c->started) {
        release(s, step_us < -FAR_US || step_us > BELIEVABLE_US ? next_us : held_us);
        return;
    }
    if (held_us < c->time_us && llabs(step_us) <= FAR_US) {
        change_window(s, held_us);
        s->on_trial = 0;
        s->returned = true;
    }
    release(s, step_us < -FAR_US ? c->time_us : held_us);
}

static void add_one(request_stream *s, const request *r)
{
    stream_clock *c = &s->clock;
    if (r->time_us == REQUEST_NO_TIME) {
        append(s, r);
        return;
    }
    if (c->holding)
        judge_held(s, r->time_us);
    s->on_trial -= s->on_trial > 0;
    if (!c->started || r->time_us > c->time_us + FAR_US ||
        (s->on_trial && r->time_us < c->time_us - FAR_US)) {
        flush(s);
        c->held = *r;
        c->holding = true;
        return;
    }
    s->late_run = r->time_us < c->time_us - FAR_US ? s->late_run + 1 : 0;
    if (s->late_run == LATE_RUN) {
        s->late_run = 0;
        change_window(s, r->time_us);
    }
    accept_time(s, r->time_us);
    append(s, r);
}

/* The fast path of add_one(), for requests that need only a place in the batch: no new window, no
 * new whole second, no long step. Returns how many it took. */
static inline size_t add_plain(request_stream *s, const request *records, size_t most,
                               bool whole_seconds)
{
    request_batch *b = &s->batch;
    stream_clock *c = &s->clock;
    most = most < STREAM_BATCH - 1 - b->count ? most : STREAM_BATCH - 1 - b->count;
    int64_t time_us = c->time_us, clock_us = c->clock_us, offset_us = c->offset_us;
    int64_t end_us = time_us + FAR_US < window_end_us(s) ? time_us + FAR_US : window_end_us(s);
    int64_t step_us = s->tie_step_us, spread_us = time_us + offset_us + (int64_t)s->ties * step_us;
    int64_t last_us = time_us + offset_us + US_PER_S - 1, *clocks = b->clock_us + b->count;
    size_t i = 0;
    for (; i < most; i++, spread_us += step_us) {
        const request *r = &records[i];
        if (r->skip || (whole_seconds ? r->time_us != time_us
                                      : r->time_us < time_us - FAR_US || r->time_us >= end_us))
            break;
        time_us = whole_seconds || r->time_us < time_us ? time_us : r->time_us;
        int64_t now_us = !whole_seconds        ? time_us + offset_us
                         : spread_us < last_us ? spread_us
                                               : last_us;
        clocks[i] = clock_us = now_us > clock_us ? now_us : clock_us;
    }
    memcpy(b->requests + b->count, records, i * sizeof *records);
    b->count += i;
    c->time_us = time_us;
    c->clock_us = clock_us;
    s->ties += whole_seconds ? (double)i : 0;
    return i;
}

void stream_add(request_stream *s, const request *records, size_t count)
{
    const stream_clock *c = &s->clock;
    for (const request *r = records; r < records + count;) {
        size_t left = (size_t)(records + count - r);
        if (!r->skip && c->started && !c->holding && !s->late_run && !s->on_trial &&
            s->settings.shards == 1)
            r += c->whole_seconds ? add_plain(s, r, left, true) : add_plain(s, r, left, false);
        if (r < records + count)
            add_one(s, r++);
    }
    flush(s);
}
