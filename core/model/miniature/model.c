/* The curves of the cache that --model names, as a model: miniature caches that correct each
 * class's descriptor, and a learner if the cache is to be found from the log. */
#include "core/model/model.h"

#include "core/base/mem.h"
#include "core/model/miniature/learner.h"
#include "core/model/miniature/set.h"

/* Of --memory. An agent must stay small, and a scan may take more for a lower error. */
#define LIVE_MEMORY_SHARE 0.5
#define SCAN_MEMORY_SHARE 6.0
#define BYTES_PER_FIT_RECORD 512

typedef struct {
    const profile_settings *settings;
    const class_table *classes;
    known_cache *known;
    learner *learner;   /* NULL if the model is given, and until the log has a cache status */
    miniature_set *set; /* likewise, but for a given model */
    char *label;        /* of the model that the set runs; NULL while that is not the cache's */
    double cache_bytes; /* in that model */
    bool has_new_model; /* the learner's, which the set takes up at the end of the interval */
} modelled;

static void set_label(modelled *m, const model_label *label)
{
    free(m->label);
    m->label = label ? model_label_text(label) : NULL;
    model_note_known(m->known, label ? &label->model : NULL);
    m->cache_bytes = label ? label->model.cache_bytes : 0;
}

static void start_learner(modelled *m)
{
    const profile_settings *s = m->settings;
    double records = fmin(1 << 18, fmax(1 << 14, s->memory_bytes / BYTES_PER_FIT_RECORD));
    fit_hints hints = {s->model.server, s->model.server != LOG_SERVER_NONE, -1, -1,
                       .given_bytes = s->cache_bytes};
    if (s->model.sizes_have_overhead) {
        hints.overhead_bytes = 0;
        hints.block_bytes = 1;
    }
    m->learner = learner_new((size_t)records, &hints, m->classes);
}

/* With no label yet it runs the ideal cache, so that it is warm when there is one. */
static void start_set(modelled *m, const model_label *label)
{
    const profile_settings *s = m->settings;
    const model_choice *choice = &s->model;
    double share = choice->is_live ? LIVE_MEMORY_SHARE : SCAN_MEMORY_SHARE;
    miniature_set_settings settings = {
        s->exact ? 0 : share * s->memory_bytes, choice->is_live, choice->sizes_have_overhead,
        s->idle_expiry_s > 0, choice->source == MODEL_LEARNED || choice->given.agreement > 0};
    cache_model ideal = cache_model_ideal();
    m->set = miniature_set_new(label ? &label->model : &ideal, settings, m->classes);
    set_label(m, label);
}

static void *create(const model_setup *setup)
{
    const profile_settings *s = setup->settings;
    /* A shard has a part of the objects, and so says nothing of the cache's size. */
    if (s->model.source == MODEL_IDEAL || (s->shard && strcmp(s->shard, "1/1") != 0))
        return NULL;
    modelled *m = MEM_NEW(modelled, s, setup->classes, setup->known);
    if (s->model.source == MODEL_GIVEN)
        start_set(m, &s->model.given);
    return m;
}

static void destroy(void *model)
{
    modelled *m = model;
    learner_free(m->learner);
    miniature_set_free(m->set);
    MEM_FREE(m->label, m);
}

static bool has_status(const request_batch *batch)
{
    unsigned flags = 0;
    for (size_t i = 0; i < batch->count; i++)
        flags |= batch->requests[i].flags;
    return flags & (REQUEST_HIT | REQUEST_MISS);
}

static void add(void *model, request_batch *batch)
{
    modelled *m = model;
    if (!m->set) {
        if (!has_status(batch))
            return;
        start_learner(m);
        start_set(m, NULL);
    }
    cache_request requests[2 * STREAM_BATCH];
    size_t count = cache_requests_of(batch, requests);
    /* A miniature forgets the objects that leave it, and the LRU stack remembers for longer. */
    const float *size = batch->sizes;
    for (cache_request *r = requests; r < requests + count; size += !r++->is_purge)
        if (!r->is_purge && !(r->flags & REQUEST_SIZE_KNOWN) && *size > (float)(int64_t)r->size)
            r->size = (uint64_t)*size;
    miniature_set_add(m->set, requests, count);
    if (m->learner)
        m->has_new_model |=
            learner_add(m->learner, requests, count, miniature_set_gap(m->set), batch->offset_us);
}

static bool needs_close(const void *model)
{
    const modelled *m = model;
    return m->has_new_model || (m->set && miniature_set_needs_sizes(m->set));
}

static void close_interval(void *model, snapshot *s)
{
    modelled *m = model;
    if (!m->set)
        return;
    if (m->label) {
        miniature_set_correct(m->set, s);
        s->model = mem_text(m->label);
        s->cache_bytes = s->cache_bytes > 0 ? s->cache_bytes : m->cache_bytes;
    }
    const model_label *learned = m->learner ? learner_label(m->learner) : NULL;
    const cache_model *next = m->has_new_model && learned ? &learned->model : NULL;
    if (next && learner_whole_log(m->learner))
        miniature_set_replay(m->set, next, learner_whole_log(m->learner));
    else
        miniature_set_restart(m->set, next);
    m->has_new_model = false;
    if (m->learner)
        set_label(m, learned);
}

static void save(const void *model, record_writer *out)
{
    const modelled *m = model;
    record_put_whole(out, m->learner != NULL);
    if (m->learner)
        learner_save(m->learner, out);
    record_put_whole(out, m->set != NULL);
    if (m->set)
        miniature_set_save(m->set, out);
}

/* It may have been saved under another --model. The caches keep their objects all the same. */
static void load(void *model, record_reader *in, uint32_t version)
{
    (void)version;
    modelled *m = model;
    start_learner(m);
    if (record_get_whole(in, 1))
        learner_load(m->learner, in);
    bool has_set = record_get_whole(in, 1);
    if (m->set || !has_set) {
        learner_free(m->learner);
        m->learner = NULL;
    } else {
        start_set(m, learner_label(m->learner));
    }
    if (has_set)
        miniature_set_load(m->set, in);
}

const model_type miniature_model = {
    .name = "miniature",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .needs_close = needs_close,
    .close = close_interval,
    .save = save,
    .load = load,
};
