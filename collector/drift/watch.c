#include "collector/drift/watch.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/drift/codec.h"
#include "core/base/mem.h"

/* The recent sums halve each hour, or each window if that is longer, and within three windows. */
#define RECENT_DECAY_MOST 0.8
#define RECENT_DECAY_LEAST 0.5

enum { RECENT_LONGEST_GAP_S = 3 * RECORD_HOUR_S };

uint64_t episode_tag(episode_place at)
{
    AUTO_FREE char *name =
        mem_printf("%d %d %.0f", !at.watch->server, (int)at.slot, episode_at(at)->figures.since_s);
    return XXH3_64bits_withSeed(name, strlen(name), at.class->key) | 1;
}

class_watch *watch_add_class(watch *w, uint64_t key, const char *name)
{
    w->classes = mem_resize(w->classes, w->class_count + 1, sizeof *w->classes);
    class_watch *c = memset(&w->classes[w->class_count++], 0, sizeof *c);
    c->name = mem_text(name);
    c->key = key;
    return c;
}

watch *watch_new(const char *server, const drift_settings *settings, const drift_hooks *hooks)
{
    watch *w = mem_array(1, sizeof *w);
    *w = (watch){server ? mem_text(server) : NULL, settings, hooks};
    watch_add_class(w, RECORD_WHOLE, "*");
    return w;
}

void watch_free(watch *w)
{
    for (size_t i = 0; i < w->class_count; i++)
        free(w->classes[i].name);
    record_clear(&w->hour);
    record_clear(&w->recent);
    record_clear(&w->before_fall);
    free(w->classes);
    free(w->server);
    free(w);
}

double watch_until_s(const watch *w)
{
    return w->health.last.end_s;
}

class_watch *watch_find(const watch *w, uint64_t key)
{
    for (size_t i = 0; i < w->class_count; i++)
        if (w->classes[i].key == key)
            return &w->classes[i];
    return NULL;
}

/* Hands the open hour to keep_hour(). A window that is longer than an hour is kept whole. */
static void close_hour(watch *w)
{
    if (!w->hour_length_s)
        return;
    buffer encoded = {0};
    codec_write_hour(w->hour_length_s, &w->hour, &encoded);
    w->hooks->keep_hour(w->hooks->context, w->server, w->hour_s, &encoded);
    buffer_free(&encoded);
    record_clear(&w->hour);
    w->hour_length_s = 0;
}

static int64_t hour_start_s(double time_s)
{
    return (int64_t)floor(time_s / RECORD_HOUR_S) * RECORD_HOUR_S;
}

static int64_t hour_length_s(const coverage *covered)
{
    return (int64_t)fmax(RECORD_HOUR_S, covered->end_s - covered->start_s);
}

record watch_find_hour(const watch *w, double time_s, const coverage *like)
{
    buffer encoded = {0};
    w->hooks->find_hour(w->hooks->context, w->server, hour_start_s(time_s), &encoded);
    record r = codec_read_hour(hour_length_s(like), encoded.data, encoded.length);
    buffer_free(&encoded);
    return r;
}

/* Forgets the recent windows if they are old, or of other caches, or of a stack that was lost. */
static void check_recent(watch *w, const class_view *now, const coverage *covered)
{
    class_view recent;
    view_of(&w->recent, RECORD_WHOLE, &recent);
    if (covered->start_s - w->recent_until_s > RECENT_LONGEST_GAP_S ||
        !baseline_same_caches(&recent.period, &now->period) ||
        (!view_is_full(now) && view_stack_age_s(now) < view_stack_age_s(&recent)))
        record_clear(&w->recent);
    w->recent_until_s = covered->end_s;
}

/* Returns whether any class had an earlier day. A stack that is `warming` is compared with none. */
static bool judge_classes(watch *w, const record *r, const coverage *covered, bool warming)
{
    record days[BASELINE_DAYS] = {0};
    for (int d = 0; d < BASELINE_DAYS && !warming; d++) {
        double time_s = covered->start_s - (d + 1) * RECORD_DAY_S;
        if ((double)hour_start_s(time_s) >= w->usual_from_s)
            days[d] = watch_find_hour(w, time_s, covered);
    }
    cache_window window = {
        r,
        days,
        covered->start_s,
        w->judged_s,
        w->settings->least_drop,
        .recent = &w->recent,
        &w->before_fall,
        .is_reconfigured = w->reconfigured_s >
                           fmax(w->usual_from_s, covered->start_s - BASELINE_DAYS * RECORD_DAY_S)};
    for (size_t i = 0; i < w->class_count; i++)
        window.cache_drifted |= class_watch_drifted_days(&w->classes[i], covered->start_s);
    window.growth_share = class_watch_growth_share(&w->classes[0], &window);
    bool compared = false, falling = false;
    for (const record_class *c = r->classes; c < r->classes + r->count; c++) {
        if (!(c->tally.by[BY_REQUESTS].all > 0))
            continue;
        class_watch *known = watch_find(w, c->key);
        known = known ? known : watch_add_class(w, c->key, c->name);
        bool had_days = class_watch_judge(known, &window);
        compared |= had_days;
        falling |= class_watch_has_fallen(known) || (!had_days && class_watch_may_fall(known));
    }
    for (int d = 0; d < BASELINE_DAYS; d++)
        record_clear(&days[d]);
    double decay = exp2(-r->period.seconds / RECORD_HOUR_S);
    record_decay(&w->recent, fmin(RECENT_DECAY_MOST, fmax(RECENT_DECAY_LEAST, decay)));
    record_add(&w->recent, r);
    if (!falling) {
        record_clear(&w->before_fall);
        record_add(&w->before_fall, &w->recent);
    }
    return compared;
}

void watch_accept_size(watch *w)
{
    for (class_watch *c = w->classes; c < w->classes + w->class_count; c++)
        for (episode_slot slot = 0; slot < (episode_slot)TREND_SLOTS; slot++)
            if (!c->episodes[slot].open || alert_blames_cache(c->episodes[slot].figures.cause))
                class_watch_end(c, slot, OUTCOME_ACCEPTED, w->judged_s);
    record_clear(&w->recent);
    w->usual_from_s = watch_until_s(w);
}

/* Whether a class is still down that this episode's alert reports too. */
static bool has_part_down(episode_place at)
{
    const watch *w = at.watch;
    uint64_t tag = episode_tag(at);
    for (const class_watch *c = w->classes; c < w->classes + w->class_count; c++)
        for (int slot = 0; slot < TREND_SLOTS; slot++)
            if (c->part_of[slot] == tag && c->trends[slot].fallen &&
                c->trends[slot].recent[0].since_s == w->health.last.start_s &&
                trend_is_down(&c->trends[slot], w->settings->least_drop))
                return true;
    return false;
}

/* A shortfall also ends when the prediction is lowered to meet the cache, which is no recovery. */
static bool is_explained_by_model(episode_place at, bool is_smaller)
{
    const episode *e = episode_at(at);
    const watch *w = at.watch;
    /* One that is part of an alert of this cache ends with that. */
    bool leads = e->raised || at.class == w->classes;
    bool is_reconfigured = w->reconfigured_s > e->figures.since_s - (double)w->hour_length_s;
    return at.slot == SLOT_SHORTFALL && leads && (is_smaller || is_reconfigured) &&
           !trend_is_down(&at.class->trends[at.slot], w->settings->least_drop);
}

static void end_episodes(watch *w, const record *now)
{
    bool resized = false;
    for (class_watch *c = w->classes; c < w->classes + w->class_count; c++)
        for (episode_slot slot = 0; slot < (episode_slot)TREND_SLOTS; slot++) {
            episode_place at = {w, c, slot};
            episode *e = episode_at(at);
            if (!episode_is_ongoing(e))
                continue;
            bool is_smaller =
                record_mean_cache_bytes(now) < ALERT_SMALLER_SIZE * e->mean_cache_bytes;
            if (is_explained_by_model(at, is_smaller)) {
                e->figures.accepted_bytes =
                    is_smaller ? round(now->period.byte_seconds / now->period.seconds) : NAN;
                resized = true;
            } else if (!c->trends[slot].fallen && !(e->raised && has_part_down(at))) {
                episode_end(e, OUTCOME_RECOVERED, w->judged_s);
            }
        }
    if (resized)
        watch_accept_size(w);
}

static void expire_classes(watch *w, double now_s)
{
    for (size_t i = w->class_count; i--;) {
        class_watch *s = &w->classes[i];
        class_watch_expire(s, now_s);
        if (i && now_s / RECORD_HOUR_S > (double)(s->hour + CLASS_WATCH_HOURS) &&
            !s->episodes[SLOT_PREDICTED].open && !s->episodes[SLOT_SHORTFALL].open) {
            free(w->classes[i].name);
            w->classes[i] = w->classes[--w->class_count];
        }
    }
}

drift_verdict watch_add(watch *w, const record *r, const coverage *covered)
{
    int64_t hour_s = hour_start_s(covered->start_s), length_s = hour_length_s(covered);
    if (hour_s != w->hour_s || length_s != w->hour_length_s)
        close_hour(w);
    w->hour_s = hour_s;
    w->hour_length_s = length_s;
    w->judged_s = ceil(covered->covered_until_s);
    w->unsaved = true;

    drift_verdict verdict = r->count ? DRIFT_DOUBTED : DRIFT_UNSIZED;
    if (health_add(w, covered) && r->count) {
        class_view whole;
        view_of(r, RECORD_WHOLE, &whole);
        w->eviction_age_s = view_age_s(view_eviction_position(&whole));
        check_recent(w, &whole, covered);
        bool warming = !view_is_full(&whole) && view_stack_age_s(&whole) < RECORD_DAY_S;
        bool compared = judge_classes(w, r, covered, warming);
        verdict = warming ? DRIFT_WARMING : compared ? DRIFT_COMPARED : DRIFT_LEARNING;
        end_episodes(w, r);
        record_add(&w->hour, r);
    } else {
        w->hour.period.lines += covered->lines;
    }
    expire_classes(w, covered->end_s);
    if (covered->end_s >= (double)(hour_s + length_s))
        close_hour(w);
    return w->verdict = verdict;
}
