/* Each class's count sketch (core/descriptor/descriptor.h), as a model. */
#include "core/base/mem.h"
#include "core/model/model.h"

/* Two for each bin: the bytes that count as positive, and those that count as negative. */
enum { COUNTERS = 2 * SKETCH_BINS };

typedef struct {
    uint64_t bytes[COUNTERS];
} counters;

typedef struct {
    const class_table *classes;
    counters *by_class;
    size_t count;
} sketches;

static void *create(const model_setup *setup)
{
    return MEM_NEW(sketches, setup->classes);
}

static void destroy(void *model)
{
    MEM_FREE(((sketches *)model)->by_class, model);
}

/* A key's lowest bits pick neither its shard nor whether it is sampled. */
static void add(void *model, request_batch *batch)
{
    sketches *m = model;
    while (m->count < class_table_count(m->classes))
        (void)MEM_PUSH(m->by_class, m->count);
    counters *by_class = m->by_class;
    for (const request *r = batch->requests, *end = r + batch->count; r < end; r++)
        by_class[r->class_id].bytes[r->key % COUNTERS] += r->bytes;
}

static void close_interval(void *model, snapshot *s)
{
    sketches *m = model;
    for (size_t id = 0; id < m->count; id++) {
        descriptor *d = snapshot_find_class(s, class_table_name(m->classes, (uint16_t)id));
        for (size_t i = 0; d && i < SKETCH_BINS; i++) {
            double plus = (double)m->by_class[id].bytes[2 * i],
                   minus = (double)m->by_class[id].bytes[2 * i + 1];
            d->sketch.bins[i] = (float)(plus - minus);
            d->sketch.bytes += plus + minus;
        }
        m->by_class[id] = (counters){0};
    }
}

const model_type sketch_model = {
    .name = "sketch",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .close = close_interval,
};
