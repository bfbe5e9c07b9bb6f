/* The LRU stack as a model. It writes each class's footprint descriptor, from which the miss ratio
 * curve is read. One stack holds every class, and lives on across the windows. It is exact
 * until it is full, and sampled from then on. */
#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"
#include "core/descriptor/evictions.h"
#include "core/model/lru/histograms.h"
#include "core/model/lru/probe.h"
#include "core/model/lru/sampled/sampled.h"
#include "core/model/model.h"

/* Readings of the stack, in a window. */
enum { SPAN_READINGS = 60, HELD_READINGS = 32, AGE_READINGS = 48, MOST_AGE_READINGS_AT_ONCE = 16 };

/* The exact stack's part of --memory. Both stacks are in memory while one fills the other. */
#define EXACT_MEMORY_SHARE 0.25
#define LEAST_EXACT_BYTES 0x1p21

/* Spaces readings by a running sum, such as a window's requests or its bytes. The owner adds to
 * `sum`, and takes a reading once that reaches `due`. Starts zeroed. */
typedef struct {
    double sum, due, interval, last_window_sum;
    double covered, phase; /* by the readings so far; where in the next interval `due` lies */
} pacer;

/* Steps of the golden ratio keep the readings from lining up with a period in the traffic. */
static void set_due(pacer *p)
{
    p->phase = fmod(p->phase + 0.6180339887498949, 1);
    p->due = fmax(p->covered + p->phase * p->interval, p->sum + 0.5);
}

/* Returns how much of the sum a reading now stands for, and sets the next. Readings thin out as a
 * window proves busier than the one before. */
static double pacer_advance(pacer *p, int readings)
{
    double weight = (floor((p->sum - p->due) / p->interval) + 1) * p->interval;
    p->covered += weight;
    p->interval = fmax(1, fmax(p->sum, p->last_window_sum) / readings);
    set_due(p);
    return weight;
}

/* Starts a window that should have about so many readings, if it is as busy as the last. */
static void pacer_restart(pacer *p, int readings)
{
    double sum = p->sum > 0 ? p->sum : p->last_window_sum;
    *p = (pacer){.interval = fmax(1, sum / readings), .last_window_sum = sum, .phase = p->phase};
    set_due(p);
}

typedef struct {
    const class_table *classes;
    const stream_clock *clock;
    stack *exact; /* NULL once `sampled` has taken over */
    sampled_stack *sampled;
    sampled_settings settings;
    histograms *histograms;
    probe *probe;
    int64_t next_spans_us, spans_period_us; /* in log time */
    pacer requests, bytes;
    stack_outcomes outcomes; /* of the last uses of the exact stack */
} lru;

static void *create(const model_setup *setup)
{
    const profile_settings *s = setup->settings;
    lru *m = mem_array(1, sizeof *m);
    m->classes = setup->classes;
    m->clock = setup->clock;
    m->settings = (sampled_settings){s->memory_bytes, s->horizon_s > 0 ? s->horizon_s : 1e10,
                                     s->idle_expiry_s};
    double exact_bytes =
        fmax(EXACT_MEMORY_SHARE * s->memory_bytes, fmin(LEAST_EXACT_BYTES, s->memory_bytes));
    m->exact = stack_new(&(stack_settings){s->exact ? 0 : exact_bytes, s->idle_expiry_s});
    m->histograms = histograms_new();
    m->probe = probe_new(s->idle_expiry_s);
    m->spans_period_us = (int64_t)s->window_s * US_PER_S / SPAN_READINGS;
    return m;
}

static void destroy(void *model)
{
    AUTO_FREE lru *m = model;
    probe_free(m->probe);
    histograms_free(m->histograms);
    stack_free(m->exact);
    sampled_free(m->sampled);
}

static void start(void *model, int64_t from_us)
{
    lru *m = model;
    m->next_spans_us = from_us + m->spans_period_us / 2;
    pacer_restart(&m->requests, HELD_READINGS);
    pacer_restart(&m->bytes, AGE_READINGS);
}

static void sample_if_full(lru *m)
{
    if (!m->exact || !stack_is_full(m->exact))
        return;
    m->sampled = sampled_from(&m->settings, m->histograms, m->exact);
    stack_free(m->exact);
    m->exact = NULL;
}

static stack_view view_of(const lru *m)
{
    return m->exact ? stack_view_of(m->exact) : sampled_view(m->sampled);
}

/* The shared depth of the last of the uses; infinite if it was no reuse. */
static double last_depth(const lru *m, const stack_uses *uses)
{
    if (m->sampled)
        return sampled_last_depth(m->sampled);
    const stack_reuse *end = m->outcomes.reuses + m->outcomes.reuse_count;
    return m->outcomes.reuse_count && end[-1].index == uses->count - 1
               ? end[-1].distance.shared_bytes
               : INFINITY;
}

static void read_spans_until(lru *m, int64_t time_us)
{
    for (; m->next_spans_us <= time_us; m->next_spans_us += m->spans_period_us)
        probe_read_spans(m->probe, view_of(m), m->next_spans_us + m->clock->offset_us);
}

/* After the batch's last request. One that covers several intervals of bytes gets a reading for
 * each, as it evicts many objects. */
static void read_ages(lru *m, const stack_uses *b)
{
    size_t last = b->count - 1;
    double interval = m->bytes.interval, bytes = pacer_advance(&m->bytes, AGE_READINGS);
    probe_read_ages(m->probe, view_of(m), b->clock_us[last], b->sizes[last], last_depth(m, b),
                    bytes, (unsigned)fmin(MOST_AGE_READINGS_AT_ONCE, round(bytes / interval)));
}

/* Counts the requests that go to the stack before the next reading is due: from 1 to `most`. */
static size_t take_until_reading(lru *m, const request *requests, const int64_t *clock_us,
                                 size_t most)
{
    double room = fmin(m->exact ? STACK_BATCH : SAMPLED_BATCH,
                       fmax(1, ceil(m->requests.due - m->requests.sum)));
    most = (double)most < room ? most : (size_t)room;
    while (clock_us[most - 1] >= m->next_spans_us + m->clock->offset_us)
        most--;
    int64_t bytes_room = (int64_t)fmin(0x1p62, ceil(m->bytes.due - m->bytes.sum)), bytes = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < most; i++)
        bytes += (int64_t)requests[i].size;
    while (most > 1 && bytes - (int64_t)requests[most - 1].size >= bytes_room)
        bytes -= (int64_t)requests[--most].size;
    m->requests.sum += (double)most;
    m->bytes.sum += (double)bytes;
    return most;
}

static void add(void *model, request_batch *batch)
{
    lru *m = model;
    for (size_t i = 0; i < batch->count;) {
        sample_if_full(m);
        read_spans_until(m, batch->clock_us[i] - batch->offset_us);
        stack_uses uses = {0, batch->requests + i, batch->clock_us + i, batch->sizes + i};
        i += uses.count = take_until_reading(m, uses.requests, uses.clock_us, batch->count - i);
        histograms_add_requests(m->histograms, &uses);
        if (m->exact) {
            stack_use(m->exact, &uses, &m->outcomes);
            histograms_add_outcomes(m->histograms, &uses, &m->outcomes);
        } else {
            sampled_use(m->sampled, &uses);
        }
        if (m->requests.sum >= m->requests.due)
            probe_read_held(m->probe, view_of(m), batch->clock_us[i - 1],
                            pacer_advance(&m->requests, HELD_READINGS));
        if (m->bytes.sum >= m->bytes.due)
            read_ages(m, &uses);
    }
    for (size_t i = 0; i < batch->skipped_count; i++)
        if (batch->skipped[i].class_id != REQUEST_NO_CLASS)
            histograms_add_uncacheable(m->histograms, &batch->skipped[i]);
}

/* A cache of each size evicts what it misses, for as much of the time as it is full. */
static void count_evictions(snapshot *s)
{
    double missed[GRID_SIZE_POINTS];
    evictions_missed_bytes(s->classes, s->class_count, missed);
    for (size_t r = 0; r < s->size_point_count; r++)
        s->size_points[r].evicted_bytes =
            fmax(1, missed[r]) * s->size_points[r].full_requests / s->size_points[0].full_requests;
}

static bool has_class(const lru *m, size_t id)
{
    return histograms_has(m->histograms, id) || probe_has(m->probe, id);
}

typedef const char *class_name;

COMPARATOR(by_name, class_name, strcmp(*a, *b));

/* Adds the classes in the order of their names, in which adding one moves no other. */
static void add_classes(const lru *m, snapshot *s)
{
    const char **names = mem_array(class_table_count(m->classes), sizeof *names);
    size_t count = 0;
    for (size_t id = 0; id < class_table_count(m->classes); id++)
        if (has_class(m, id))
            names[count++] = class_table_name(m->classes, (uint16_t)id);
    mem_sort(names, count, sizeof *names, by_name);
    for (size_t i = 0; i < count; i++)
        snapshot_class(s, names[i]);
    free(names);
}

static void close_interval(void *model, snapshot *s)
{
    lru *m = model;
    read_spans_until(m, s->until_us);
    s->exact = m->exact;
    if (m->sampled)
        sampled_flush(m->sampled);
    int64_t clock_us = s->until_us + m->clock->offset_us;
    probe_close(m->probe, view_of(m), clock_us > m->clock->clock_us ? clock_us : m->clock->clock_us,
                (double)(s->until_us - s->from_us) / US_PER_S, s);
    add_classes(m, s);
    for (size_t id = 0; id < class_table_count(m->classes); id++) {
        if (!has_class(m, id))
            continue;
        descriptor *d = snapshot_class(s, class_table_name(m->classes, (uint16_t)id));
        histograms_finish(m->histograms, id, d);
        probe_fill(m->probe, id, s->size_point_count, d);
        descriptor_tidy(d);
        volume_add(&s->total, d->total, 1);
    }
    count_evictions(s);
    histograms_reset(m->histograms);
    probe_reset(m->probe);
}

static void finish(void *model, snapshot *s, const model_handover *why)
{
    (void)model, (void)why;
    if (s->cache_bytes > 0)
        s->eviction_age_s = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes).eviction_age_s;
}

static void save(const void *model, record_writer *out)
{
    const lru *m = model;
    record_put_whole(out, m->sampled != NULL);
    if (m->sampled)
        sampled_save(m->sampled, out);
    else
        stack_save(m->exact, out);
}

/* Version 1 has no sampled stack. Its exact one could hold a sample. */
static void load(void *model, record_reader *in, uint32_t version)
{
    lru *m = model;
    size_t class_count = class_table_count(m->classes);
    if (version > 1 && record_get_whole(in, 1)) {
        stack_free(m->exact);
        m->exact = NULL;
        m->sampled = sampled_load(&m->settings, m->histograms, in, class_count, m->clock->clock_us);
        return;
    }
    stack_load(m->exact, in, version, class_count, m->clock->clock_us);
    if (!in->failed)
        sample_if_full(m);
}

const model_type lru_model = {
    .name = "lru",
    .version = 2,
    .create = create,
    .free = destroy,
    .start = start,
    .add = add,
    .close = close_interval,
    .finish = finish,
    .save = save,
    .load = load,
};
