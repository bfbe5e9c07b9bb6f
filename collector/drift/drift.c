#include "collector/drift/drift.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/calculus/caches.h"
#include "collector/drift/codec.h"
#include "collector/drift/inhibit.h"
#include "core/base/mem.h"
#include "core/model/miniature/label.h"

const char *const drift_verdict_names[] = {"unsized", "doubted", "warming", "learning", "compared"};

typedef struct {
    record record;
    size_t count;
} server_sum;

struct drift {
    char *pop;
    drift_settings settings;
    drift_hooks hooks;
    pop_watches caches;
    drift_counts counts;
    snapshot **parts; /* of one server's window */
    size_t part_count;
    /* The servers of the open window so far, and the sums of those that can be trusted. */
    coverage covered;
    server_sum warm, warming;
    bool resized; /* one of them has had its new size accepted */
};

uint64_t drift_layout(void)
{
    return UINT64_C(5983202886595723587);
}

drift *drift_new(const char *pop, const drift_settings *settings, const drift_hooks *hooks)
{
    drift *d = mem_array(1, sizeof *d);
    *d = (drift){mem_text(pop), *settings, *hooks};
    d->caches.pop = watch_new(NULL, &d->settings, &d->hooks);
    return d;
}

static void drop_parts(drift *d)
{
    for (size_t i = 0; i < d->part_count; i++)
        snapshot_free(d->parts[i]);
    free(d->parts);
    d->parts = NULL;
    d->part_count = 0;
}

static void clear_window(drift *d)
{
    record_clear(&d->warm.record);
    record_clear(&d->warming.record);
    d->warm.count = d->warming.count = 0;
    d->covered = (coverage){0};
    d->resized = false;
}

void drift_free(drift *d)
{
    drop_parts(d);
    for (size_t i = 0; i <= d->caches.server_count; i++)
        watch_free(pop_watch_at(&d->caches, i));
    clear_window(d);
    free(d->caches.servers);
    free(d->pop);
    free(d);
}

/* A server's slot in the sorted list, which is added empty if the server is new. */
static watch **slot_of(drift *d, const char *server)
{
    pop_watches *caches = &d->caches;
    if (!server)
        return &caches->pop;
    size_t low =
        BISECT(i, 0, caches->server_count, strcmp(caches->servers[i]->server, server) >= 0);
    if (low < caches->server_count && strcmp(caches->servers[low]->server, server) == 0)
        return &caches->servers[low];
    (void)MEM_PUSH(caches->servers, caches->server_count);
    watch **slot = caches->servers + low;
    memmove(slot + 1, slot, (caches->server_count - 1 - low) * sizeof *slot);
    *slot = NULL;
    return slot;
}

static watch *watch_of(drift *d, const char *server)
{
    watch **slot = slot_of(d, server);
    return *slot ? *slot : (*slot = watch_new(server, &d->settings, &d->hooks));
}

static double size_of(const drift *d, watch *w, const snapshot *s)
{
    double *first = &w->first_cache_bytes;
    *first = *first > 0 ? *first : s->cache_bytes;
    if (!(d->settings.cache_bytes > 0))
        return s->cache_bytes;
    return d->settings.cache_bytes / s->shards * (s->cache_bytes > 0 ? s->cache_bytes / *first : 1);
}

/* A stack that drops idle objects never looks old, so its stream's age counts too. */
static double stream_age_s(watch *w, const snapshot *s)
{
    if (w->stream != s->id.stream || !watch_until_s(w))
        w->stream_began_s = (double)s->from_us / 1e6;
    w->stream = s->id.stream;
    return (double)s->window_start_s - w->stream_began_s;
}

/* Predictions move when an agent first has a model of its cache, though nothing has happened. So
 * those before it are no baseline. A later change of model is a change of the cache. */
static void note_model(drift *d, watch *w, const snapshot *s)
{
    model_label label;
    if (!model_label_parse(s->model, &label) || !label.since_s)
        return;
    if (*label.change) {
        w->reconfigured_s = (double)label.since_s;
        d->caches.pop->reconfigured_s = fmax(d->caches.pop->reconfigured_s, w->reconfigured_s);
        return;
    }
    if ((double)label.since_s < fmax(w->usual_from_s, watch_until_s(w) - (double)s->window_s))
        return;
    record_clear(&w->recent);
    record_clear(&w->before_fall);
    w->usual_from_s = (double)label.since_s + 1;
}

/* Reads a server's window, which may be in parts and in shards. `r` is empty if it has no size. */
static coverage read_parts(drift *d, watch *w, record *r)
{
    cache_set caches = caches_of((const snapshot *const *)d->parts, d->part_count, false);
    coverage covered = {0};
    size_t sized = 0;
    double age_s = stream_age_s(w, caches.at[0]);
    for (size_t i = 0; i < caches.count; i++) {
        coverage more = coverage_of(caches.at[i]);
        coverage_join(&covered, &more);
        note_model(d, w, caches.at[i]);
        double cache_bytes = size_of(d, w, caches.at[i]);
        if (!(cache_bytes > 0))
            continue;
        record shard = record_of(caches.at[i], cache_bytes, age_s);
        record_add(r, &shard);
        record_clear(&shard);
        sized++;
    }
    record_as_one_cache(r, sized);
    caches_free(&caches);
    return covered;
}

static void judge_server(drift *d)
{
    watch *w = d->part_count ? watch_of(d, d->parts[0]->server) : NULL;
    if (w && (double)d->parts[0]->window_start_s >= watch_until_s(w)) {
        record r = {0};
        coverage covered = read_parts(d, w, &r);
        drift_verdict verdict = watch_add(w, &r, &covered);
        d->counts.windows[verdict]++;
        d->counts.all++;
        d->counts.with_status += r.count && r.classes[0].tally.by[BY_REQUESTS].with_status > 0;
        coverage_join(&d->covered, &covered);
        if (verdict >= DRIFT_WARMING && covered.end_s == d->covered.end_s) {
            server_sum *sum = verdict == DRIFT_WARMING ? &d->warming : &d->warm;
            record_add(&sum->record, &r);
            sum->count++;
        }
        d->resized |= w->usual_from_s == covered.end_s;
        record_clear(&r);
    }
    drop_parts(d);
}

/* Adds the other classes and the servers that an episode's alert reports. */
static void list_parts(const drift *d, episode_place at, alert *a)
{
    uint64_t tag = episode_tag(at);
    for (size_t i = 1; i < at.watch->class_count; i++)
        if (class_is_part_of(&at.watch->classes[i], tag) && &at.watch->classes[i] != at.class)
            text_list_add(&a->other_classes, at.watch->classes[i].name);
    for (size_t i = 0; !at.watch->server && i < d->caches.server_count; i++) {
        const watch *w = d->caches.servers[i];
        size_t c = 0;
        while (c < w->class_count && !class_is_part_of(&w->classes[c], tag))
            c++;
        if (c < w->class_count)
            text_list_add(&a->servers, w->server);
    }
}

static void emit_alert(drift *d, episode_place at, drift_event event)
{
    const watch *w = at.watch;
    const episode *e = episode_at(at);
    const class_watch *culprit = e->culprit_key ? watch_find(w, e->culprit_key) : NULL;
    char *name = mem_printf("%s\n%d%s\n%s\n%d %.0f", d->pop, !w->server, w->server ? w->server : "",
                            at.class->name, (int)at.slot, e->figures.since_s);
    alert a = {XXH3_64bits(name, strlen(name)), d->pop,    w->server, at.class->name,
               culprit ? culprit->name : NULL,  e->figures};
    free(name);
    list_parts(d, at, &a);
    if (event == DRIFT_FIRED) {
        a.figures.outcome = OUTCOME_OPEN;
        a.figures.resolved_s = NAN;
    }
    d->hooks.on_alert(d->hooks.context, &a, event);
    text_list_free(&a.other_classes);
    text_list_free(&a.servers);
}

static void announce(drift *d, episode_place at)
{
    episode *e = episode_at(at);
    if (!e->unannounced)
        return;
    if (at.slot != SLOT_SILENCE)
        e->figures.fired_s = fmax(e->figures.fired_s, at.watch->judged_s);
    at.watch->unsaved = true;
    e->changed = e->unannounced = false;
    emit_alert(d, at, DRIFT_FIRED);
}

static void update(drift *d, episode_place at)
{
    episode *e = episode_at(at);
    bool ended = e->open && !episode_is_ongoing(e);
    if (e->raised && (ended || e->changed))
        emit_alert(d, at, ended ? DRIFT_RESOLVED : DRIFT_UPDATED);
    at.watch->unsaved |= e->changed;
    e->changed = e->alertable = false;
    if (e->figures.outcome == OUTCOME_MERGED) { /* it goes on as a part */
        e->raised = false;
        e->figures.outcome = OUTCOME_OPEN;
        e->figures.resolved_s = NAN;
    } else if (ended) {
        *e = (episode){0};
    }
}

static void each_episode(drift *d, void (*visit)(drift *d, episode_place at))
{
    watch *w;
    for (size_t i = 0; (w = pop_watch_at(&d->caches, i)); i++)
        for (class_watch *c = w->classes; c < w->classes + w->class_count; c++)
            for (episode_slot slot = 0; slot < SLOTS; slot++)
                visit(d, (episode_place){w, c, slot});
}

static void emit_alerts(drift *d)
{
    inhibit_choose_alerts(&d->caches);
    each_episode(d, announce);
    each_episode(d, update);
}

static bool has_alert_on_cache(const watch *w)
{
    for (const class_watch *c = w->classes; c < w->classes + w->class_count; c++)
        for (const episode *e = c->episodes; e < c->episodes + TREND_SLOTS; e++)
            if (e->raised && alert_blames_cache(e->figures.cause))
                return true;
    return false;
}

static void judge_pop(drift *d)
{
    watch *pop = d->caches.pop;
    server_sum *sum = d->warm.count ? &d->warm : &d->warming;
    record_as_one_cache(&sum->record, sum->count);
    watch_add(pop, &sum->record, &d->covered);
    if (d->resized && !has_alert_on_cache(pop))
        watch_accept_size(pop);
}

void drift_judge(drift *d)
{
    judge_server(d);
    if (!(d->covered.end_s > d->covered.start_s))
        return;
    if (d->caches.server_count > 1 && d->covered.start_s >= watch_until_s(d->caches.pop))
        judge_pop(d);
    clear_window(d);
    emit_alerts(d);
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
    for (size_t i = 0; pop_watch_at(&d->caches, i); i++)
        health_tick(pop_watch_at(&d->caches, i), clock_s);
    emit_alerts(d);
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
    for (size_t i = 0; pop_watch_at(&d->caches, i); i++) {
        watch *w = pop_watch_at(&d->caches, i);
        if (!w->unsaved)
            continue;
        state.length = 0;
        codec_write_watch(w, &state);
        save(context, w->server, watch_until_s(w), w->verdict, &state);
        w->unsaved = false;
    }
    buffer_free(&state);
}

bool drift_load(drift *d, const char *server, const void *state, size_t length)
{
    watch *w = watch_new(server, &d->settings, &d->hooks);
    if (!codec_read_watch(w, state, length)) {
        watch_free(w);
        return false;
    }
    watch **slot = slot_of(d, server);
    if (*slot)
        watch_free(*slot);
    *slot = w;
    return true;
}
