#include "core/model/profiler_internal.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"
#include "core/descriptor/evictions.h"

enum {
    SPAN_READINGS = 60, /* in a window */
    HELD_READINGS = 32,
    AGE_READINGS = 48,
    MOST_AGE_READINGS_AT_ONCE = 16,
    MOST_SHARDS = 4096,
    SHARD_BITS = 16, /* the low bits of a key, which the coordinated sample does not use */
    LATE_RUN = 256, /* this many requests in a row from far back mean that the clock was set back */
};

#define FAR_US (3600 * US_PER_S)
/* A step that nothing confirms, or a first line that nothing follows closely, is believed up to
 * this. */
#define BELIEVABLE_US (366 * 86400 * US_PER_S)

static bool parse_shard(const char *text, uint32_t *shard, uint32_t *shards, error *err)
{
    char *slash, *end = NULL;
    long k = strtol(text, &slash, 10), n = *slash == '/' ? strtol(slash + 1, &end, 10) : 0;
    if (k < 1 || k > n || n > MOST_SHARDS || *end)
        return error_usage(err,
                           "--shard: '%.80s' is not a shard. Write K/N, such as 1/8, with K "
                           "from 1 to N and N at most %d",
                           text, MOST_SHARDS);
    *shard = (uint32_t)k;
    *shards = (uint32_t)n;
    return true;
}

static char *clean_name(const char *name)
{
    char clean[CLASS_NAME_BYTES];
    text_clean(clean, sizeof clean, name ? name : "", name ? strlen(name) : 0);
    return mem_text(clean);
}

profiler *profiler_new(const profile_settings *settings, class_table *classes, uint64_t stream,
                       snapshot_sink *on_snapshot, void *context, error *err)
{
    uint32_t shard = 1, shards = 1;
    if (settings->shard && !parse_shard(settings->shard, &shard, &shards, err))
        return NULL;
    if (settings->window_s < 1 || settings->window_s != floor(settings->window_s)) {
        error_usage(err, "--window: %g is not a whole number of seconds. Give one such as 5m",
                    settings->window_s);
        return NULL;
    }
    profiler *p = mem_array(1, sizeof *p);
    *p = (profiler){
        .settings = *settings,
        .server = clean_name(settings->server),
        .pop = clean_name(settings->pop),
        .shard = shard,
        .shards = shards,
        .window_us = (int64_t)settings->window_s * US_PER_S,
        .classes = classes,
        .on_snapshot = on_snapshot,
        .context = context,
        .stream = stream,
        .next_number = 1,
        .whole_seconds = true,
    };
    p->stack = stack_new(&(stack_settings){settings->exact ? 0 : settings->memory_bytes,
                                           settings->horizon_s > 0 ? settings->horizon_s : 1e10,
                                           settings->idle_expiry_s});
    p->histograms =
        histograms_new(settings->sample_size ? (size_t)settings->sample_size
                                             : (size_t)fmin(1200, fmax(300, settings->window_s)));
    p->probe = probe_new(p->stack, settings->idle_expiry_s);
    if (settings->popularity || settings->popularity_every_s > 0)
        p->popularity = popularity_new(settings->exact, settings->memory_bytes, classes);
    if (settings->popularity && settings->popularity_every_s == 0)
        popularity_count_sizes(p->popularity);
    return p;
}

void profiler_free(profiler *p)
{
    if (!p)
        return;
    popularity_free(p->popularity);
    probe_free(p->probe);
    histograms_free(p->histograms);
    stack_free(p->stack);
    snapshot_free(p->earlier);
    free(p->server);
    free(p->pop);
    free(p);
}

static void apply_uses(profiler *p)
{
    stack_use(p->stack, &p->batch);
    histograms_add_uses(p->histograms, &p->batch, p->offset_us);
    if (p->popularity)
        popularity_add(p->popularity, p->batch.requests, p->batch.clock_us, p->batch.count,
                       p->offset_us);
    p->batch.count = 0;
}

static int64_t spans_period_us(const profiler *p)
{
    return p->window_us / SPAN_READINGS;
}

void profiler_open_part(profiler *p, int64_t from_us)
{
    p->from_us = from_us;
    p->next_spans_us = from_us + spans_period_us(p) / 2;
    pacer_restart(&p->requests, HELD_READINGS);
    pacer_restart(&p->bytes, AGE_READINGS);
}

static void read_spans_until(profiler *p, int64_t time_us)
{
    apply_uses(p);
    for (; p->next_spans_us <= time_us; p->next_spans_us += spans_period_us(p))
        probe_read_spans(p->probe, p->next_spans_us + p->offset_us);
}

/* A cache of each size evicts what it misses, for as much of the time as it is full. */
static void count_evictions(snapshot *s)
{
    double hit_bytes[GRID_SIZE_POINTS] = {0}, missed = s->total.bytes;
    for (const descriptor *d = s->classes; s->classes && d < s->classes + s->class_count; d++)
        evictions_add_hits(d, s->size_point_count, hit_bytes);
    for (size_t r = 0; r < s->size_point_count; r++) {
        missed -= hit_bytes[r];
        s->size_points[r].evicted_bytes =
            fmax(1, missed) * s->size_points[r].full_requests / s->size_points[0].full_requests;
    }
}

static snapshot *close_part(profiler *p, int64_t until_us)
{
    read_spans_until(p, until_us);
    snapshot *s = snapshot_new(p->server, p->pop);
    s->shard = p->shard;
    s->shards = p->shards;
    s->window_start_s = p->window_start_us / US_PER_S;
    s->window_s = p->window_us / US_PER_S;
    s->from_us = p->from_us;
    s->until_us = until_us;
    s->lines = p->lines;
    s->cache_bytes = p->settings.cache_bytes;
    s->exact = stack_is_exact(p->stack);
    for (skip_reason reason = SKIP_NONE + 1; reason < SKIP_COUNT; reason++)
        if (p->skipped[reason].requests > 0)
            snapshot_add_skipped(s, skip_reason_name(reason), p->skipped[reason]);

    int64_t clock_us = until_us + p->offset_us;
    probe_close(p->probe, clock_us > p->clock_us ? clock_us : p->clock_us,
                (double)(until_us - p->from_us) / US_PER_S, s);
    for (size_t id = 0; id < class_table_count(p->classes); id++) {
        if (!histograms_has(p->histograms, id) && !probe_has(p->probe, id))
            continue;
        descriptor *d = snapshot_class(s, class_table_name(p->classes, (uint16_t)id));
        histograms_finish(p->histograms, id, d);
        probe_fill(p->probe, id, s->size_point_count, d);
        descriptor_tidy(d);
        volume_add(&s->total, d->total, 1);
    }
    count_evictions(s);
    probe_reset(p->probe);
    p->lines = 0;
    memset(p->skipped, 0, sizeof p->skipped);
    return s;
}

static void set_aside(profiler *p, int64_t until_us)
{
    if (!p->lines && !p->earlier)
        return;
    until_us = until_us > p->from_us ? until_us : p->from_us;
    if (!p->lines && until_us == p->from_us)
        return;
    snapshot *s = close_part(p, until_us);
    if (p->earlier) {
        snapshot_add(p->earlier, s);
        snapshot_free(s);
    } else {
        p->earlier = s;
    }
    profiler_open_part(p, until_us);
}

static void hand_over(profiler *p, int64_t until_us)
{
    set_aside(p, until_us);
    snapshot *s = p->earlier;
    if (!s)
        return;
    p->earlier = NULL;
    s->id = (snapshot_id){p->stream, p->next_number, p->next_number};
    p->next_number++;
    for (size_t i = 0; i < s->class_count; i++)
        sample_limit(&s->classes[i].sample, histograms_sample_size(p->histograms));
    if (s->cache_bytes > 0)
        s->eviction_age_s = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes).eviction_age_s;
    p->on_snapshot(p->context, s);
}

/* Puts the popularity so far into the snapshot that is handed over next. */
static void attach_popularity(profiler *p, int64_t until_us)
{
    set_aside(p, until_us);
    if (!p->popularity || popularity_is_empty(p->popularity))
        return;
    if (!p->earlier)
        p->earlier = close_part(p, p->from_us);
    bool streamed = p->settings.popularity_every_s > 0 && !p->settings.exact;
    popularity_write(p->popularity, streamed ? POPULARITY_MESSAGE_BYTES : POPULARITY_FILE_BYTES,
                     &p->earlier->popularity);
}

static bool span_ends(const profiler *p, int64_t next_time_us)
{
    int64_t every_us = (int64_t)(p->settings.popularity_every_s * US_PER_S);
    return every_us > 0 && next_time_us / every_us != p->window_start_us / every_us;
}

/* Log time may be known only to the second, and then the last second counts whole. */
static int64_t covered_until_us(const profiler *p)
{
    return p->time_us + (p->whole_seconds && p->started ? US_PER_S : 0);
}

/* Ends the open window, and opens the one that holds `time_us`. */
static void change_window(profiler *p, int64_t time_us)
{
    bool forward = p->started && time_us > p->time_us;
    int64_t until_us = forward ? p->window_start_us + p->window_us : covered_until_us(p);
    if (p->started && span_ends(p, time_us)) {
        attach_popularity(p, until_us);
        popularity_restart(p->popularity);
    }
    if (p->started)
        hand_over(p, until_us);
    if (p->started && !forward)
        p->offset_us = p->clock_us - time_us;
    p->started = true;
    p->time_us = time_us;
    p->ties = 0;
    p->window_start_us = time_us - time_us % p->window_us;
    profiler_open_part(p, forward ? p->window_start_us : time_us);
}

/* Moves log time on to a later stamp. */
static void advance(profiler *p, int64_t time_us)
{
    if (p->whole_seconds) {
        p->mean_ties += (p->ties - p->mean_ties) * (p->mean_ties > 0 ? 0.25 : 1);
        p->tie_step_us = (int64_t)(US_PER_S / fmax(1, p->mean_ties));
        p->ties = 0;
    }
    if (time_us >= p->window_start_us + p->window_us)
        change_window(p, time_us);
    p->time_us = time_us;
}

/* A request that passes several marks gets a reading for each, as it pushes out many objects. */
static void read_ages(profiler *p, size_t index)
{
    const stack_batch *b = &p->batch;
    bool reused = b->reuse_count && b->reuses[b->reuse_count - 1].index == index;
    double depth = reused ? b->reuses[b->reuse_count - 1].shared_bytes : INFINITY;
    double interval = p->bytes.interval, bytes = pacer_advance(&p->bytes, AGE_READINGS);
    probe_read_ages(p->probe, p->clock_us, b->sizes[index], depth, bytes,
                    (unsigned)fmin(MOST_AGE_READINGS_AT_ONCE, round(bytes / interval)));
}

static void read_by_traffic(profiler *p)
{
    size_t last = p->batch.count - 1;
    apply_uses(p);
    if (p->requests.sum >= p->requests.due)
        probe_read_held(p->probe, p->clock_us, pacer_advance(&p->requests, HELD_READINGS));
    if (p->bytes.sum >= p->bytes.due)
        read_ages(p, last);
}

/* Counts a record at the present log time. */
static void count(profiler *p, const request *r)
{
    skip_reason skip = r->skip;
    if (p->shards > 1 && !skip &&
        ((r->key & ((1u << SHARD_BITS) - 1)) * p->shards >> SHARD_BITS) + 1 != p->shard)
        skip = SKIP_SHARD;
    p->lines++;
    if (skip) {
        volume_add(&p->skipped[skip], (volume){1, (double)r->bytes}, 1);
        if (r->class_id != REQUEST_NO_CLASS && skip != SKIP_SHARD && p->shard == 1)
            histograms_add_uncacheable(p->histograms, r);
        return;
    }
    int64_t time_us = p->time_us;
    if (p->whole_seconds) {
        int64_t spread_us = (int64_t)p->ties++ * p->tie_step_us;
        time_us += spread_us < US_PER_S ? spread_us : US_PER_S - 1;
    }
    if (time_us >= p->next_spans_us)
        read_spans_until(p, time_us);
    if (time_us + p->offset_us > p->clock_us)
        p->clock_us = time_us + p->offset_us;
    p->batch.requests[p->batch.count] = r;
    p->batch.clock_us[p->batch.count++] = p->clock_us;
    p->requests.sum++;
    p->bytes.sum += (double)(int64_t)r->size;
    if (p->requests.sum >= p->requests.due || p->bytes.sum >= p->bytes.due)
        read_by_traffic(p);
    else if (p->batch.count == STACK_BATCH)
        apply_uses(p);
}

static inline void accept_time(profiler *p, int64_t time_us)
{
    if (p->whole_seconds && time_us != p->time_us && time_us % US_PER_S)
        p->whole_seconds = false;
    if (!p->started)
        change_window(p, time_us);
    else if (time_us > p->time_us)
        advance(p, time_us);
}

/* Counts the held record at `time_us`, which is its own time if that is believed. */
static void release(profiler *p, int64_t time_us)
{
    p->holding = false;
    accept_time(p, time_us);
    count(p, &p->held);
    apply_uses(p);
}

/* One wrong stamp must not drag log time away, so a long step waits for a second witness. */
static void add_one(profiler *p, const request *r)
{
    if (r->time_us == REQUEST_NO_TIME) {
        count(p, r);
        return;
    }
    if (p->holding) {
        int64_t step_us = r->time_us - p->held.time_us;
        bool wild = p->started ? step_us < -FAR_US : llabs(step_us) > BELIEVABLE_US;
        release(p, !wild ? p->held.time_us : p->started ? p->time_us : r->time_us);
    }
    if (!p->started || r->time_us > p->time_us + FAR_US) {
        apply_uses(p);
        p->held = *r;
        p->holding = true;
        return;
    }
    p->late_run = r->time_us < p->time_us - FAR_US ? p->late_run + 1 : 0;
    if (p->late_run == LATE_RUN) {
        p->late_run = 0;
        change_window(p, r->time_us);
    }
    accept_time(p, r->time_us);
    count(p, r);
}

/* Does as add_one() does, for as long as the requests call for nothing but a place in the batch: no
 * reading, no new window, no new whole second. Returns how many it took. */
static inline size_t add_plain(profiler *p, const request *requests, size_t most,
                               bool whole_seconds)
{
    double room =
        fmin(STACK_BATCH - 1 - (double)p->batch.count, p->requests.due - p->requests.sum - 1);
    most = room < 1 ? 0 : room < (double)most ? (size_t)room : most;
    int64_t bytes_room = (int64_t)fmin(0x1p62, p->bytes.due - p->bytes.sum), bytes = 0;
    int64_t end_us = p->window_start_us + p->window_us, offset_us = p->offset_us;
    end_us = p->next_spans_us < end_us ? p->next_spans_us : end_us;
    end_us = p->time_us + FAR_US < end_us ? p->time_us + FAR_US : end_us;
    int64_t time_us = p->time_us, clock_us = p->clock_us, step_us = p->tie_step_us;
    int64_t spread_us = time_us + (int64_t)p->ties * step_us, last_us = time_us + US_PER_S - 1;
    const request **places = p->batch.requests + p->batch.count;
    int64_t *clocks = p->batch.clock_us + p->batch.count;
    size_t i = 0;
    for (; i < most; i++, spread_us += step_us) {
        const request *r = &requests[i];
        int64_t now_us = whole_seconds          ? (spread_us < last_us ? spread_us : last_us)
                         : r->time_us > time_us ? r->time_us
                                                : time_us;
        if (r->skip || (whole_seconds ? r->time_us != time_us : r->time_us < time_us - FAR_US) ||
            now_us >= end_us || bytes + (int64_t)r->size >= bytes_room)
            break;
        time_us = whole_seconds ? time_us : now_us;
        bytes += (int64_t)r->size;
        clocks[i] = clock_us = now_us + offset_us > clock_us ? now_us + offset_us : clock_us;
        places[i] = r;
    }
    p->time_us = time_us;
    p->clock_us = clock_us;
    p->ties += whole_seconds ? (double)i : 0;
    p->lines += i;
    p->batch.count += i;
    p->requests.sum += (double)i;
    p->bytes.sum += (double)bytes;
    return i;
}

void profiler_add(void *context, const request *requests, size_t left)
{
    profiler *p = context;
    while (left) {
        size_t taken = 0;
        if (!requests->skip && p->started && !p->holding && !p->late_run && p->shards == 1)
            taken = p->whole_seconds ? add_plain(p, requests, left, true)
                                     : add_plain(p, requests, left, false);
        if (taken < left)
            add_one(p, &requests[taken++]);
        requests += taken;
        left -= taken;
    }
    apply_uses(p);
}

static void release_last(profiler *p)
{
    if (p->holding)
        release(p, p->started && p->held.time_us - p->time_us > BELIEVABLE_US ? p->time_us
                                                                              : p->held.time_us);
}

void profiler_flush(profiler *p)
{
    release_last(p);
    hand_over(p, covered_until_us(p));
}

void profiler_finish(profiler *p)
{
    release_last(p);
    attach_popularity(p, covered_until_us(p));
    hand_over(p, covered_until_us(p));
}

void profiler_end_part(profiler *p)
{
    if (p->started)
        set_aside(p, p->time_us);
}

int64_t profiler_pending_until_us(const profiler *p)
{
    if (p->holding && !p->started)
        return p->held.time_us - p->held.time_us % p->window_us + p->window_us;
    return p->started && (p->lines || p->earlier || p->holding) ? p->window_start_us + p->window_us
                                                                : 0;
}

int64_t profiler_time_us(const profiler *p)
{
    return p->holding && !p->started ? p->held.time_us : p->time_us;
}
