#include "core/model/profiler_internal.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_SHARDS = 4096 };

static bool parse_shard(const char *text, stream_settings *out, error *err)
{
    char *slash, *end = NULL;
    long k = strtol(text, &slash, 10), n = *slash == '/' ? strtol(slash + 1, &end, 10) : 0;
    if (k < 1 || k > n || n > MOST_SHARDS || *end)
        return error_usage(err,
                           "--shard: '%.80s' is not a shard. Write K/N, such as 1/8, with K "
                           "from 1 to N and N at most %d",
                           text, MOST_SHARDS);
    out->shard = (uint32_t)k;
    out->shards = (uint32_t)n;
    return true;
}

static char *clean_name(const char *name)
{
    char clean[CLASS_NAME_BYTES];
    text_clean(clean, sizeof clean, name ? name : "", name ? strlen(name) : 0);
    return mem_text(clean);
}

void profiler_start_interval(void *context, int64_t from_us)
{
    profiler *p = context;
    p->from_us = from_us;
    for (size_t i = 0; i < p->model_count; i++)
        if (p->models[i].type->start)
            p->models[i].type->start(p->models[i].state, from_us);
}

static void add_batch(void *context, request_batch *batch)
{
    profiler *p = context;
    p->lines += batch->count + batch->skipped_count;
    for (const request *r = batch->skipped; r < batch->skipped + batch->skipped_count; r++)
        volume_add(&p->skipped[r->skip], (volume){1, (double)r->bytes}, 1);
    for (size_t i = 0; i < p->model_count; i++)
        p->models[i].type->add(p->models[i].state, batch);
}

static snapshot *close_interval(profiler *p, int64_t until_us)
{
    snapshot *s = snapshot_new(p->server, p->pop);
    s->shard = p->stream->settings.shard;
    s->shards = p->stream->settings.shards;
    s->window_start_s = p->stream->clock.window_start_us / US_PER_S;
    s->window_s = (int64_t)p->settings.window_s;
    s->from_us = p->from_us;
    s->until_us = until_us;
    s->lines = p->lines;
    s->cache_bytes = p->settings.cache_bytes;
    for (skip_reason reason = SKIP_NONE + 1; reason < SKIP_COUNT; reason++)
        if (p->skipped[reason].requests > 0)
            snapshot_add_skipped(s, skip_reason_name(reason), p->skipped[reason]);
    for (size_t i = 0; i < p->model_count; i++)
        if (p->models[i].type->close)
            p->models[i].type->close(p->models[i].state, s);
    p->lines = 0;
    memset(p->skipped, 0, sizeof p->skipped);
    return s;
}

void profiler_end_interval(profiler *p, int64_t until_us)
{
    until_us = until_us > p->from_us ? until_us : p->from_us;
    if (!p->lines && (!p->earlier || until_us == p->from_us))
        return;
    snapshot *s = close_interval(p, until_us);
    if (p->earlier) {
        snapshot_add(p->earlier, s);
        snapshot_free(s);
        models_merge_sections(models_of(&p->settings), p->earlier);
    } else {
        p->earlier = s;
    }
    profiler_start_interval(p, until_us);
}

static void hand_over(profiler *p, int64_t until_us, model_handover why)
{
    profiler_end_interval(p, until_us);
    snapshot *s = p->earlier;
    p->earlier = NULL;
    for (size_t i = 0; !s && i < p->model_count; i++)
        if (p->models[i].type->needs_snapshot &&
            p->models[i].type->needs_snapshot(p->models[i].state, &why))
            s = close_interval(p, p->from_us);
    if (!s)
        return;
    s->id = (snapshot_id){p->stream_id, p->next_number, p->next_number};
    p->next_number++;
    for (size_t i = 0; i < p->model_count; i++)
        if (p->models[i].type->finish)
            p->models[i].type->finish(p->models[i].state, s, &why);
    p->on_snapshot(p->context, s);
}

static void end_window(void *context, int64_t until_us, int64_t next_time_us)
{
    hand_over(context, until_us, (model_handover){false, next_time_us});
}

void profiler_attach(profiler *p, const model_type *type, void *state)
{
    *MEM_PUSH(p->models, p->model_count) = (model){type, state};
    p->stream->settings.remember_sizes |= type->forgets_objects;
}

profiler *profiler_new(const profile_settings *settings, class_table *classes, uint64_t stream_id,
                       snapshot_sink *on_snapshot, void *context, error *err)
{
    stream_settings stream = {.window_us = (int64_t)settings->window_s * US_PER_S,
                              .shard = 1,
                              .shards = 1,
                              .on_batch = add_batch,
                              .on_window_end = end_window,
                              .on_window_start = profiler_start_interval};
    if (settings->shard && !parse_shard(settings->shard, &stream, err))
        return NULL;
    if (settings->window_s < 1 || settings->window_s != floor(settings->window_s)) {
        error_usage(err, "--window: %g is not a whole number of seconds. Give one such as 5m",
                    settings->window_s);
        return NULL;
    }
    profiler *p = stream.context = mem_array(1, sizeof *p);
    *p = (profiler){
        .settings = *settings,
        .server = clean_name(settings->server),
        .pop = clean_name(settings->pop),
        .classes = classes,
        .on_snapshot = on_snapshot,
        .context = context,
        .stream_id = stream_id,
        .next_number = 1,
        .stream = stream_new(&stream),
    };
    const model_type *const *types = models_of(settings);
    for (size_t i = 0; types[i]; i++) {
        void *state = types[i]->create(&(model_setup){&p->settings, p->settings.own[i], classes,
                                                      &p->stream->clock, &p->known});
        if (state)
            profiler_attach(p, types[i], state);
    }
    p->own_count = p->model_count;
    return p;
}

static void discard(void *unused, snapshot *s)
{
    (void)unused;
    snapshot_free(s);
}

profiler *profiler_for(const model_type *type, void *state, class_table *classes)
{
    static const model_type *const no_others[] = {NULL};
    profiler *p = profiler_new(&(profile_settings){.window_s = 86400, .models = no_others}, classes,
                               0, discard, NULL, &(error){0});
    profiler_attach(p, type, state);
    return p;
}

void profiler_free(profiler *p)
{
    if (!p)
        return;
    for (size_t i = 0; i < p->own_count; i++)
        p->models[i].type->free(p->models[i].state);
    free(p->models);
    stream_free(p->stream);
    snapshot_free(p->earlier);
    MEM_FREE(p->server, p->pop, p);
}

void profiler_add(void *context, const request *requests, size_t count)
{
    profiler *p = context;
    stream_add(p->stream, requests, count);
    for (size_t i = 0; i < p->model_count; i++)
        if (p->models[i].type->needs_close && p->models[i].type->needs_close(p->models[i].state))
            profiler_end_interval(p, p->stream->clock.time_us);
}

void profiler_see_key(void *context, request *r, const struct request_text *text)
{
    const profiler *p = context;
    for (const model *m = p->models; m < p->models + p->model_count; m++)
        if (m->type->see_key)
            m->type->see_key(m->state, r, text);
}

void profiler_see_server(void *context, int server)
{
    ((profiler *)context)->known.log_server = server;
}

static void hand_over_early(profiler *p, bool is_last)
{
    stream_release_held(p->stream);
    hand_over(p, stream_covered_until_us(p->stream),
              (model_handover){is_last, p->stream->clock.window_start_us});
}

void profiler_flush(profiler *p)
{
    hand_over_early(p, false);
}

void profiler_finish(profiler *p)
{
    hand_over_early(p, true);
}

int64_t profiler_time_us(const profiler *p)
{
    const stream_clock *c = &p->stream->clock;
    return c->holding && !c->started ? c->held.time_us : c->time_us;
}

bool profiler_has_pending(const profiler *p)
{
    return p->stream->clock.holding || p->lines || p->earlier;
}

int64_t profiler_pending_until_us(const profiler *p)
{
    const stream_clock *c = &p->stream->clock;
    int64_t time_us = profiler_time_us(p), window_us = p->stream->settings.window_us;
    bool pending = c->holding || (c->started && profiler_has_pending(p));
    return pending ? time_us - time_us % window_us + window_us : 0;
}
