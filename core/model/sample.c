/* The coordinated sample (core/descriptor/sample.h) as a model: one for each class and window. */
#include <math.h>

#include "core/base/mem.h"
#include "core/model/model.h"

static const option_spec options[] = {
    {"sample-size", OPTION_INTEGER, 0, "N", NULL,
     "The most objects in a class's coordinated sample. By default one for each second of the "
     "window, from 300 to 1,200.",
     16, 1 << 20},
    {NULL},
};

typedef struct {
    key_sample sample;   /* in no order, and up to twice the limit */
    number_table places; /* by key: an entry's index */
    size_t room;
} key_sampler;

typedef struct {
    const class_table *classes;
    size_t most;
    key_sampler *samplers; /* by class */
    size_t count;
} samples;

static void *create(const model_setup *setup)
{
    int64_t given = *(const int64_t *)setup->own_settings;
    size_t most = given ? (size_t)given : (size_t)fmin(1200, fmax(300, setup->settings->window_s));
    return MEM_NEW(samples, .classes = setup->classes, .most = most);
}

static void destroy(void *model)
{
    AUTO_FREE samples *m = model;
    for (size_t i = 0; i < m->count; i++) {
        free(m->samplers[i].sample.entries);
        HASH_FREE(&m->samplers[i].places);
    }
    free(m->samplers);
}

static void make_room(key_sampler *p, size_t most)
{
    if (p->room < 2 * most) {
        p->room = p->room ? 2 * p->room : 64;
        p->sample.entries = mem_resize(p->sample.entries, p->room, sizeof *p->sample.entries);
        return;
    }
    sample_limit(&p->sample, most);
    HASH_FREE(&p->places);
    for (size_t i = 0; i < p->sample.count; i++)
        HASH_AT(&p->places, p->sample.entries[i].key)->value = (double)i;
}

static void offer(samples *m, const request_batch *b, size_t i)
{
    key_sampler *p = &m->samplers[b->requests[i].class_id];
    int64_t time_ms = (b->clock_us[i] - b->offset_us) / 1000;
    sample_entry use = {b->requests[i].key >> (64 - SAMPLE_KEY_BITS), (uint64_t)b->sizes[i],
                        time_ms, time_ms, 1};
    if (p->sample.count == p->room)
        make_room(p, m->most);
    const number_slot *place = HASH_FIND(&p->places, use.key);
    if (place) {
        sample_entry_add(&p->sample.entries[(size_t)place->value], &use);
    } else if (sample_priority(use.key, use.size) < p->sample.rate) {
        HASH_AT(&p->places, use.key)->value = (double)p->sample.count;
        p->sample.entries[p->sample.count++] = use;
    }
}

/* A quick test, on the whole hash, that passes all that offer() would keep. */
static inline bool may_want(const key_sampler *p, uint64_t hash, float size)
{
    return (double)(int64_t)(hash >> 24) <
           p->sample.rate * ((double)size + 262145) * (0x1p39 / 262144);
}

static void add(void *model, request_batch *batch)
{
    samples *m = model;
    while (m->count < class_table_count(m->classes))
        MEM_PUSH(m->samplers, m->count)->sample.rate = SAMPLE_RATE_ALL;
    const key_sampler *samplers = m->samplers;
    uint16_t wanted[STREAM_BATCH];
    size_t count = 0;
    for (size_t i = 0, end = batch->count; i < end; i++) {
        const request *r = &batch->requests[i];
        wanted[count] = (uint16_t)i;
        count += may_want(&samplers[r->class_id], r->key, batch->sizes[i]);
    }
    for (size_t k = 0; k < count; k++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.ArraySubscript): each pick set it */
        const request *r = &batch->requests[wanted[k]];
        if (samplers[r->class_id].places.slots)
            HASH_PREFETCH(&samplers[r->class_id].places, r->key >> (64 - SAMPLE_KEY_BITS));
    }
    for (size_t k = 0; k < count; k++)
        offer(m, batch, wanted[k]);
}

/* Hands over the sample, and starts the next. */
static key_sample take_sample(key_sampler *p, size_t most)
{
    key_sample done = p->sample;
    sample_limit(&done, most);
    sample_tidy(&done);
    done.entries = mem_resize(done.entries, done.count, sizeof *done.entries);
    HASH_FREE(&p->places);
    /* Starting near the last rate saves cutting the next sample again and again. */
    double rate = done.rate * 1.9 * (double)most / fmax(0.01, (double)done.count);
    *p = (key_sampler){{.rate = fmin(SAMPLE_RATE_ALL, rate)}};
    return done;
}

static void close_interval(void *model, snapshot *s)
{
    samples *m = model;
    for (size_t id = 0; id < m->count; id++) {
        descriptor *d = snapshot_find_class(s, class_table_name(m->classes, (uint16_t)id));
        if (d && d->total.requests + d->uncacheable.requests > 0)
            d->sample = take_sample(&m->samplers[id], m->most);
    }
}

/* The union of several intervals' samples can be over the limit. */
static void finish(void *model, snapshot *s, const model_handover *why)
{
    (void)why;
    for (size_t i = 0; i < s->class_count; i++)
        sample_limit(&s->classes[i].sample, ((const samples *)model)->most);
}

const model_type sample_model = {
    .name = "sample",
    .version = 1,
    .options = options,
    .create = create,
    .free = destroy,
    .add = add,
    .close = close_interval,
    .finish = finish,
};
