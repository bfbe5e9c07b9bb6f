/* The LRU stack as a model. It writes each class's footprint descriptor, from which the miss ratio
 * curve is read. One stack holds every class, and lives on across the windows. It is exact
 * until it is full, and sampled from then on. */
#include <math.h>

#include "core/base/mem.h"
#include "core/base/threads/queue.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"
#include "core/descriptor/evictions.h"
#include "core/model/lru/histograms.h"
#include "core/model/lru/probe.h"
#include "core/model/lru/sampled/sampled.h"
#include "core/model/model.h"

/* Readings of the stack, in a window. */
enum { SPAN_READINGS = 60, HELD_READINGS = 32, AGE_READINGS = 48, MOST_AGE_READINGS_AT_ONCE = 16 };

/* The parts of --memory. Both stacks are in memory while one fills the other. Each gets all of a
 * --memory that is below LEAST_PART_BYTES. */
#define EXACT_SHARE 0.25
#define SAMPLED_SHARE 0.75
#define LEAST_PART_BYTES 0x1p21

enum { MOST_UNCOUNTED_STEPS = 24 };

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

/* Some uses, and the readings that are due around them. */
typedef struct {
    stack_uses uses;
    int64_t spans_clock_us; /* of the first of the readings of spans, which come before the uses */
    size_t span_readings;
    double held_requests, age_bytes; /* that the readings after the uses stand for; or 0 */
    unsigned age_readings;
    union {
        stack_outcomes outcomes;
        sampled_lookups lookups;
    };
    /* What `uses` points to, if another thread may count them. */
    request requests[SAMPLED_BATCH];
    int64_t clock_us[SAMPLED_BATCH];
    float sizes[SAMPLED_BATCH];
} step;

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
    volume *uncacheable; /* by class, in the open interval */
    size_t uncacheable_count;
    /* Steps that the sampled stack has looked up. Until they are drained, the thread that counts
     * them owns the histograms and the probe. */
    work_queue *uncounted;
} lru;

static void count_sampled(void *model, void *item);

static void *create(const model_setup *setup)
{
    const profile_settings *s = setup->settings;
    lru *m = mem_array(1, sizeof *m);
    m->classes = setup->classes;
    m->clock = setup->clock;
    double least_bytes = fmin(LEAST_PART_BYTES, s->memory_bytes);
    double exact_bytes = fmax(least_bytes, EXACT_SHARE * s->memory_bytes);
    m->settings = (sampled_settings){fmax(least_bytes, SAMPLED_SHARE * s->memory_bytes),
                                     s->horizon_s > 0 ? s->horizon_s : 1e10, s->idle_expiry_s};
    m->uncounted = work_queue_new(s->pool, sizeof(step), MOST_UNCOUNTED_STEPS, count_sampled, m);
    m->exact = stack_new(&(stack_settings){s->exact ? 0 : exact_bytes, s->idle_expiry_s});
    m->histograms = histograms_new();
    m->probe = probe_new(s->idle_expiry_s);
    m->spans_period_us = (int64_t)s->window_s * US_PER_S / SPAN_READINGS;
    return m;
}

static void destroy(void *model)
{
    AUTO_FREE lru *m = model;
    work_queue_free(m->uncounted);
    probe_free(m->probe);
    histograms_free(m->histograms);
    free(m->uncacheable);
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

static void plan_spans_until(lru *m, int64_t time_us, step *s)
{
    s->spans_clock_us = m->next_spans_us + m->clock->offset_us;
    for (s->span_readings = 0; m->next_spans_us <= time_us; m->next_spans_us += m->spans_period_us)
        s->span_readings++;
}

/* A last request that covers several intervals of bytes gets a reading of ages for each, as it
 * evicts many objects. */
static void plan_readings_after(lru *m, step *s)
{
    double interval = m->bytes.interval;
    s->held_requests =
        m->requests.sum >= m->requests.due ? pacer_advance(&m->requests, HELD_READINGS) : 0;
    s->age_bytes = m->bytes.sum >= m->bytes.due ? pacer_advance(&m->bytes, AGE_READINGS) : 0;
    s->age_readings = (unsigned)fmin(MOST_AGE_READINGS_AT_ONCE, round(s->age_bytes / interval));
}

static void read_spans(lru *m, const step *s)
{
    for (size_t i = 0; i < s->span_readings; i++)
        probe_read_spans(m->probe, view_of(m), s->spans_clock_us + (int64_t)i * m->spans_period_us);
}

/* The shared depth of the step's last use; infinite if it was no reuse. */
static double last_depth(const lru *m, const step *s)
{
    if (m->sampled)
        return sampled_last_depth(m->sampled, &s->lookups);
    const stack_reuse *end = s->outcomes.reuses + s->outcomes.reuse_count;
    return s->outcomes.reuse_count && end[-1].index == s->uses.count - 1
               ? end[-1].distance.shared_bytes
               : INFINITY;
}

static void read_after(lru *m, const step *s)
{
    size_t last = s->uses.count - 1;
    if (s->held_requests > 0)
        probe_read_held(m->probe, view_of(m), s->uses.clock_us[last], s->held_requests);
    if (s->age_bytes > 0)
        probe_read_ages(m->probe, view_of(m), s->uses.clock_us[last], s->uses.sizes[last],
                        last_depth(m, s), s->age_bytes, s->age_readings);
}

static void use_exact(lru *m, step *s)
{
    read_spans(m, s);
    stack_use(m->exact, &s->uses, &s->outcomes);
    histograms_add_requests(m->histograms, &s->uses);
    histograms_add_outcomes(m->histograms, &s->uses, &s->outcomes);
    read_after(m, s);
}

static void count_sampled(void *model, void *item)
{
    lru *m = model;
    const step *s = item;
    read_spans(m, s);
    histograms_add_requests(m->histograms, &s->uses);
    sampled_count(m->sampled, &s->uses, &s->lookups);
    read_after(m, s);
}

static void use_sampled(lru *m, step *s)
{
    stack_uses *uses = &s->uses;
    size_t class_count = class_table_count(m->classes);
    if (!sampled_is_prepared(m->sampled, uses, class_count)) {
        work_queue_drain(m->uncounted);
        sampled_prepare(m->sampled, uses, class_count);
    }
    sampled_look_up(m->sampled, uses, &s->lookups);
    if (work_queue_defers(m->uncounted)) {
        uses->requests = memcpy(s->requests, uses->requests, uses->count * sizeof *s->requests);
        uses->clock_us = memcpy(s->clock_us, uses->clock_us, uses->count * sizeof *s->clock_us);
        uses->sizes = memcpy(s->sizes, uses->sizes, uses->count * sizeof *s->sizes);
    }
    work_queue_push(m->uncounted);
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

static void add_uncacheable(lru *m, const request *r)
{
    while (m->uncacheable_count <= r->class_id)
        (void)MEM_PUSH(m->uncacheable, m->uncacheable_count);
    volume_add(&m->uncacheable[r->class_id], (volume){1, (double)(int64_t)r->bytes}, 1);
}

static void add(void *model, request_batch *batch)
{
    lru *m = model;
    for (size_t i = 0; i < batch->count;) {
        sample_if_full(m);
        step *s = work_queue_next(m->uncounted);
        plan_spans_until(m, batch->clock_us[i] - batch->offset_us, s);
        size_t count =
            take_until_reading(m, batch->requests + i, batch->clock_us + i, batch->count - i);
        s->uses = (stack_uses){count, batch->requests + i, batch->clock_us + i, batch->sizes + i};
        plan_readings_after(m, s);
        (m->exact ? use_exact : use_sampled)(m, s);
        i += count;
    }
    for (size_t i = 0; i < batch->skipped_count; i++)
        if (batch->skipped[i].class_id != REQUEST_NO_CLASS)
            add_uncacheable(m, &batch->skipped[i]);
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
    work_queue_drain(m->uncounted);
    step *last = work_queue_next(m->uncounted);
    plan_spans_until(m, s->until_us, last);
    read_spans(m, last);
    for (size_t id = 0; id < m->uncacheable_count; id++)
        if (m->uncacheable[id].requests > 0)
            histograms_add_uncacheable(m->histograms, id, m->uncacheable[id]);
    m->uncacheable_count = 0;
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
