/* The coordinated sample (core/descriptor/sample.h) as a model: one for each class and window. */
#include <math.h>

#include "core/base/mem.h"
#include "core/model/model.h"
#include "core/model/sample/key_sampler.h"

static const option_spec options[] = {
    {"sample-size", OPTION_INTEGER, 0, "N", NULL,
     "The most objects in a class's coordinated sample. By default one for each second of the "
     "window, from 300 to 1,200.",
     16, 1 << 20},
    {NULL},
};

typedef struct {
    const class_table *classes;
    size_t most;
    key_sampler *samplers; /* by class */
    size_t count;
} samples;

static void *create(const model_setup *setup)
{
    int64_t given = *(const int64_t *)setup->own_settings;
    samples *m = mem_array(1, sizeof *m);
    m->classes = setup->classes;
    m->most = given ? (size_t)given : (size_t)fmin(1200, fmax(300, setup->settings->window_s));
    return m;
}

static void destroy(void *model)
{
    samples *m = model;
    for (size_t i = 0; i < m->count; i++)
        key_sampler_clear(&m->samplers[i]);
    free(m->samplers);
    free(m);
}

static __attribute__((noinline)) void offer(key_sampler *sampler, const request_batch *b, size_t i)
{
    int64_t time_ms = (b->clock_us[i] - b->offset_us) / 1000;
    key_sampler_take(sampler, &(sample_entry){b->requests[i].key >> (64 - SAMPLE_KEY_BITS),
                                              (uint64_t)b->sizes[i], time_ms, time_ms, 1});
}

static void add(void *model, request_batch *batch)
{
    samples *m = model;
    while (m->count < class_table_count(m->classes))
        *MEM_PUSH(m->samplers, m->count) = (key_sampler){m->most, {.rate = SAMPLE_RATE_ALL}};
    key_sampler *samplers = m->samplers;
    for (size_t i = 0, count = batch->count; i < count; i++) {
        const request *r = &batch->requests[i];
        if (__builtin_expect(key_sampler_may_want(&samplers[r->class_id], r->key, batch->sizes[i]),
                             0))
            offer(&samplers[r->class_id], batch, i);
    }
}

static void close_interval(void *model, snapshot *s)
{
    samples *m = model;
    for (size_t id = 0; id < m->count; id++) {
        descriptor *d = snapshot_find_class(s, class_table_name(m->classes, (uint16_t)id));
        if (d && d->total.requests + d->uncacheable.requests > 0)
            d->sample = key_sampler_finish(&m->samplers[id]);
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
