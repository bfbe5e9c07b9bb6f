/* The popularity counts as a model. A span of them goes into the snapshot in which it ends. */
#include "core/model/model.h"

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/popularity/popularity.h"

/* Limits for popularity_write(): what suits a message, and a file. */
enum { MESSAGE_BYTES = 600000, FILE_BYTES = 32 << 20 };

typedef struct {
    popularity *counts;
    const stream_clock *clock;
    int64_t span_us; /* 0 for a span that never ends */
    size_t most_bytes;
} spans;

static void *create(const model_setup *setup)
{
    const profile_settings *s = setup->settings;
    bool repeats = s->popularity_every_s > 0;
    if (!s->popularity && !repeats)
        return NULL;
    spans m = {popularity_new(s->exact, s->memory_bytes, setup->classes), setup->clock,
               (int64_t)(s->popularity_every_s * US_PER_S),
               repeats && !s->exact ? MESSAGE_BYTES : FILE_BYTES};
    if (!repeats)
        popularity_count_sizes(m.counts);
    return mem_copy(&m, 1, sizeof m);
}

static void destroy(void *model)
{
    popularity_free(((spans *)model)->counts);
    free(model);
}

static void add(void *model, request_batch *batch)
{
    popularity_add(((spans *)model)->counts, batch);
}

static bool span_ends(const spans *m, const model_handover *why)
{
    return m->span_us && why->next_time_us / m->span_us != m->clock->window_start_us / m->span_us;
}

static bool needs_snapshot(const void *model, const model_handover *why)
{
    const spans *m = model;
    return (why->is_last || span_ends(m, why)) && !popularity_is_empty(m->counts);
}

static void finish(void *model, snapshot *s, const model_handover *why)
{
    spans *m = model;
    if (needs_snapshot(m, why))
        popularity_write(m->counts, m->most_bytes, &s->popularity);
    if (span_ends(m, why))
        popularity_restart(m->counts);
}

static void save(const void *model, record_writer *out)
{
    popularity_save(((const spans *)model)->counts, out);
}

static void load(void *model, record_reader *in, uint32_t version)
{
    (void)version;
    popularity_load(((spans *)model)->counts, in);
}

const model_type popularity_model = {
    .name = "popularity",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .finish = finish,
    .needs_snapshot = needs_snapshot,
    .save = save,
    .load = load,
};
