#include "collector/drift/watch.h"

#include <math.h>
#include <stdlib.h>

#include "collector/drift/codec.h"
#include "core/base/mem.h"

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

static bool judge_classes(watch *w, const record *r, const coverage *covered)
{
    record days[BASELINE_DAYS];
    for (int d = 0; d < BASELINE_DAYS; d++)
        days[d] = watch_find_hour(w, covered->start_s - (d + 1) * RECORD_DAY_S, covered);
    cache_window window = {r, days, covered->start_s, w->judged_s, w->settings->least_drop};
    for (size_t i = 0; i < w->class_count; i++)
        window.cache_drifted |= class_watch_drifted_days(&w->classes[i], covered->start_s);
    window.growth_share = class_watch_growth_share(&w->classes[0], &window);
    bool compared = false;
    for (const record_class *c = r->classes; c < r->classes + r->count; c++) {
        if (!(c->tally.by[BY_REQUESTS].all > 0))
            continue;
        class_watch *known = watch_find(w, c->key);
        compared |= class_watch_judge(known ? known : watch_add_class(w, c->key, c->name), &window);
    }
    for (int d = 0; d < BASELINE_DAYS; d++)
        record_clear(&days[d]);
    return compared;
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
        verdict = !view_is_full(&whole) && view_stack_age_s(&whole) < RECORD_DAY_S ? DRIFT_WARMING
                  : judge_classes(w, r, covered)                                   ? DRIFT_COMPARED
                                                                                   : DRIFT_LEARNING;
        record_add(&w->hour, r);
    } else {
        w->hour.period.lines += covered->lines;
    }
    expire_classes(w, covered->end_s);
    if (covered->end_s >= (double)(hour_s + length_s))
        close_hour(w);
    return verdict;
}
