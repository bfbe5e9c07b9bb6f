/* What each class's misses cost upstream, as a model. It fills in a descriptor's upstream_tally. */
#include "core/model/upstream.h"

#include "core/base/mem.h"
#include "core/model/model.h"

typedef struct {
    upstream_sums sums;        /* of the requests that went upstream */
    double range_excess_bytes; /* the rest of the objects, of ranges that did not hit */
} fetches;

typedef struct {
    const class_table *classes;
    fetches *by_class;
    size_t count;
} upstream;

static void *create(const model_setup *setup)
{
    return MEM_NEW(upstream, setup->classes);
}

static void destroy(void *model)
{
    MEM_FREE(((upstream *)model)->by_class, model);
}

static __attribute__((noinline)) void add_fetch(upstream *m, const request *r, double size)
{
    while (m->count <= r->class_id)
        (void)MEM_PUSH(m->by_class, m->count);
    fetches *f = &m->by_class[r->class_id];
    double sent = (double)r->bytes;
    if (r->upstream_bytes)
        upstream_sums_add(&f->sums, r);
    /* A HEAD or a 304 sends nothing, and where the log has no status it has most likely hit. */
    bool has_missed = r->flags & REQUEST_MISS || (!(r->flags & REQUEST_HIT) && sent > 0);
    if (r->is_partial && has_missed && size > sent)
        f->range_excess_bytes += size - sent;
}

static void add(void *model, request_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        const request *r = &batch->requests[i];
        if (r->upstream_bytes || r->is_partial)
            add_fetch(model, r, fmax((double)r->size, batch->sizes[i]));
    }
}

static upstream_tally tally_of(const fetches *f, const descriptor *d)
{
    double missed = d->total.bytes - d->observed_hits.bytes;
    if (f->sums.logged_bytes == 0)
        return (upstream_tally){f->range_excess_bytes};
    /* With no status, the requests that went upstream are the only ones known to have missed. */
    upstream_sums all = {f->sums.logged_bytes,
                         d->observed.requests > 0 ? missed : f->sums.missed_bytes};
    double excess = all.missed_bytes > 0 ? (upstream_sums_ratio(&all) - 1) * missed : 0;
    return (upstream_tally){excess, all.logged_bytes, d->total.bytes};
}

static void close_interval(void *model, snapshot *s)
{
    upstream *m = model;
    for (size_t id = 0; id < m->count; id++) {
        descriptor *d = snapshot_find_class(s, class_table_name(m->classes, (uint16_t)id));
        if (d)
            d->upstream = tally_of(&m->by_class[id], d);
        m->by_class[id] = (fetches){0};
    }
}

const model_type upstream_model = {
    .name = "upstream",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .close = close_interval,
};
