#include "collector/drift/drift.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/calculus/caches.h"
#include "collector/drift/cover.h"
#include "core/base/mem.h"

enum { LAYOUT_VERSION = 1 };

const char *const drift_verdict_names[] = {"unsized", "doubted", "warming", "learning", "compared"};

struct drift {
    char *pop;
    drift_settings settings;
    drift_hooks hooks;
    cover_scene scene; /* its servers are sorted by name */
    drift_counts counts;
    snapshot **parts; /* of one server's window */
    size_t part_count;
    /* The servers of the open window so far, and the sum of those that can be believed. */
    health_signs signs;
    record sum;
    size_t summed;
};

uint64_t drift_layout(void)
{
    const uint32_t sizes[] = {LAYOUT_VERSION, sizeof(watch), sizeof(subject), sizeof(record_tally)};
    return XXH3_64bits(sizes, sizeof sizes) >> 1;
}

drift *drift_new(const char *pop, const drift_settings *settings, const drift_hooks *hooks)
{
    drift d = {mem_text(pop), *settings, *hooks, {.least_drop = settings->least_drop}};
    return mem_copy(&d, 1, sizeof d);
}

static void drop_parts(drift *d)
{
    for (size_t i = 0; i < d->part_count; i++)
        snapshot_free(d->parts[i]);
    free(d->parts);
    d->parts = NULL;
    d->part_count = 0;
}

void drift_free(drift *d)
{
    if (!d)
        return;
    drop_parts(d);
    for (size_t i = 0; i < d->scene.server_count; i++)
        watch_free(d->scene.servers[i]);
    watch_free(d->scene.pop);
    record_clear(&d->sum);
    free(d->scene.servers);
    free(d->pop);
    free(d);
}

/* Where a server's watch is, or belongs. NULL is in its place if it is new. */
static watch **place_of(drift *d, const char *server)
{
    cover_scene *scene = &d->scene;
    if (!server)
        return &scene->pop;
    size_t low = 0, high = scene->server_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        int order = strcmp(scene->servers[middle]->server, server);
        if (order == 0)
            return &scene->servers[middle];
        *(order < 0 ? &low : &high) = middle + (order < 0);
    }
    (void)MEM_PUSH(scene->servers, scene->server_count);
    watch **place = scene->servers + low;
    memmove(place + 1, place, (scene->server_count - 1 - low) * sizeof *place);
    *place = NULL;
    return place;
}

static watch *watch_of(drift *d, const char *server)
{
    watch **place = place_of(d, server);
    return *place ? *place : (*place = watch_new(server));
}

static double size_of(const drift *d, watch *w, const snapshot *s)
{
    double *first = &w->state.first_cache_bytes;
    *first = *first > 0 ? *first : s->cache_bytes;
    if (!(d->settings.cache_bytes > 0))
        return s->cache_bytes;
    return d->settings.cache_bytes / s->shards * (s->cache_bytes > 0 ? s->cache_bytes / *first : 1);
}

/* A stack that drops idle objects never looks old, so its stream's age counts too. */
static double stream_age_s(watch *w, const snapshot *s)
{
    if (w->state.stream != s->id.stream || !watch_until_s(w))
        w->state.stream_began_s = (double)s->from_us / 1e6;
    w->state.stream = s->id.stream;
    return (double)s->window_start_s - w->state.stream_began_s;
}

/* Reads a server's window, which may be in parts and in shards. `r` is empty if it has no size. */
static health_signs read_parts(drift *d, watch *w, record *r)
{
    cache_set caches = caches_of((const snapshot *const *)d->parts, d->part_count, false);
    health_signs signs = {0};
    size_t sized = 0;
    double age_s = stream_age_s(w, caches.at[0]);
    for (size_t i = 0; i < caches.count; i++) {
        health_signs more = health_signs_of(caches.at[i]);
        health_join(&signs, &more);
        double cache_bytes = size_of(d, w, caches.at[i]);
        if (!(cache_bytes > 0))
            continue;
        record shard = record_of(caches.at[i], cache_bytes, age_s);
        record_add(r, &shard);
        record_clear(&shard);
        sized++;
    }
    record_side_by_side(r, sized);
    caches_free(&caches);
    return signs;
}

static void judge_server(drift *d)
{
    watch *w = d->part_count ? watch_of(d, d->parts[0]->server) : NULL;
    if (w && (double)d->parts[0]->window_start_s >= watch_until_s(w)) {
        record r = {0};
        health_signs signs = read_parts(d, w, &r);
        drift_verdict verdict = watch_add(w, &r, &signs, &d->settings, &d->hooks);
        d->counts.windows[verdict]++;
        d->counts.all++;
        d->counts.with_status += r.count && r.classes[0].tally.by[BY_REQUESTS].seen > 0;
        health_join(&d->signs, &signs);
        if (verdict >= DRIFT_LEARNING && signs.end_s == d->signs.end_s) {
            record_add(&d->sum, &r);
            d->summed++;
        }
        record_clear(&r);
    }
    drop_parts(d);
}

static void give_out(drift *d, const watch *w, const watch_class *c, episode_slot slot,
                     drift_event event)
{
    const episode *e = &c->is.episodes[slot];
    const watch_class *culprit = e->culprit_key ? watch_find(w, e->culprit_key) : NULL;
    char *name = mem_printf("%s\n%d%s\n%s\n%d %.0f", d->pop, !w->server, w->server ? w->server : "",
                            c->name, (int)slot, e->figures.since_s);
    alert a = {XXH3_64bits(name, strlen(name)), d->pop,    w->server, c->name,
               culprit ? culprit->name : NULL,  e->figures};
    free(name);
    if (event == DRIFT_FIRED) {
        a.is.outcome = OUTCOME_OPEN;
        a.is.resolved_s = NAN;
    }
    d->hooks.on_alert(d->hooks.context, &a, event);
}

static void raise_alerts(drift *d, watch *w)
{
    for (watch_class *c = w->classes; c < w->classes + w->class_count; c++)
        for (episode_slot slot = 0; slot < SLOTS; slot++) {
            episode *e = &c->is.episodes[slot];
            if (!e->open || e->raised || !e->pressing || cover_hides(&d->scene, w, c, slot))
                continue;
            if (slot != SLOT_SILENCE)
                e->figures.fired_s = fmax(e->figures.fired_s, w->state.judged_s);
            e->raised = w->unsaved = true;
            e->changed = false;
            give_out(d, w, c, slot, DRIFT_FIRED);
        }
}

static void follow_alerts(drift *d, watch *w)
{
    for (watch_class *c = w->classes; c < w->classes + w->class_count; c++)
        for (episode_slot slot = 0; slot < SLOTS; slot++) {
            episode *e = &c->is.episodes[slot];
            bool ended = e->open && !episode_lasts(e);
            if (e->raised && (ended || e->changed))
                give_out(d, w, c, slot, ended ? DRIFT_RESOLVED : DRIFT_UPDATED);
            w->unsaved |= e->changed;
            e->changed = e->pressing = false;
            if (ended)
                *e = (episode){0};
        }
}

static void each_watch(drift *d, void (*visit)(drift *, watch *))
{
    if (d->scene.pop)
        visit(d, d->scene.pop);
    for (size_t i = 0; i < d->scene.server_count; i++)
        visit(d, d->scene.servers[i]);
}

static void tell_alerts(drift *d)
{
    each_watch(d, raise_alerts);
    each_watch(d, follow_alerts);
}

void drift_judge(drift *d)
{
    judge_server(d);
    if (!(d->signs.end_s > d->signs.start_s))
        return;
    watch *pop = d->scene.server_count > 1 ? watch_of(d, NULL) : NULL;
    record_side_by_side(&d->sum, d->summed);
    if (pop && d->signs.start_s >= watch_until_s(pop))
        watch_add(pop, &d->sum, &d->signs, &d->settings, &d->hooks);
    record_clear(&d->sum);
    d->signs = (health_signs){0};
    d->summed = 0;
    tell_alerts(d);
}

void drift_add(drift *d, snapshot *s)
{
    const snapshot *last = d->part_count ? d->parts[0] : NULL;
    if (last && last->window_start_s != s->window_start_s)
        drift_judge(d);
    else if (last && strcmp(last->server, s->server) != 0)
        judge_server(d);
    *MEM_PUSH(d->parts, d->part_count) = s;
}

void drift_tick(drift *d, double clock_s)
{
    drift_judge(d);
    if (d->scene.pop)
        watch_tick(d->scene.pop, clock_s, &d->settings, &d->hooks);
    for (size_t i = 0; i < d->scene.server_count; i++)
        watch_tick(d->scene.servers[i], clock_s, &d->settings, &d->hooks);
    tell_alerts(d);
}

void drift_counts_add(drift_counts *into, const drift_counts *more)
{
    for (int verdict = 0; verdict < DRIFT_VERDICTS; verdict++)
        into->windows[verdict] += more->windows[verdict];
    into->all += more->all;
    into->with_status += more->with_status;
}

const drift_counts *drift_count(const drift *d)
{
    return &d->counts;
}

void drift_save(drift *d, drift_save_fn *save, void *context)
{
    buffer state = {0};
    for (size_t i = 0; i <= d->scene.server_count; i++) {
        watch *w = i < d->scene.server_count ? d->scene.servers[i] : d->scene.pop;
        if (!w || !w->unsaved)
            continue;
        state.length = 0;
        watch_pack(w, &state);
        save(context, w->server, watch_until_s(w), &state);
        w->unsaved = false;
    }
    buffer_free(&state);
}

bool drift_load(drift *d, const char *server, const void *state, size_t length)
{
    watch *w = watch_unpack(server, state, length);
    if (!w)
        return false;
    watch **place = place_of(d, server);
    watch_free(*place);
    *place = w;
    return true;
}
