#include "collector/drift/watch.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

enum { BUSY_LINES = 30, FORGET_HOURS = SUBJECT_HOURS };

static watch_class *add_class(watch *w, uint64_t key, const char *name)
{
    w->classes = mem_resize(w->classes, w->class_count + 1, sizeof *w->classes);
    watch_class *c = memset(&w->classes[w->class_count++], 0, sizeof *c);
    c->name = mem_text(name);
    c->is.key = key;
    return c;
}

watch *watch_new(const char *server)
{
    watch *w = mem_array(1, sizeof *w);
    w->server = server ? mem_text(server) : NULL;
    add_class(w, RECORD_WHOLE, "*");
    return w;
}

void watch_free(watch *w)
{
    if (!w)
        return;
    for (size_t i = 0; i < w->class_count; i++)
        free(w->classes[i].name);
    record_clear(&w->hour);
    free(w->classes);
    free(w->server);
    free(w);
}

double watch_until_s(const watch *w)
{
    return w->state.health.last.end_s;
}

watch_class *watch_find(const watch *w, uint64_t key)
{
    for (size_t i = 0; i < w->class_count; i++)
        if (w->classes[i].is.key == key)
            return &w->classes[i];
    return NULL;
}

/* An hour in the archive is its length and then its record. A longer window is kept as it is. */
static void close_hour(watch *w, const drift_hooks *hooks)
{
    if (!w->state.hour_length_s)
        return;
    buffer packed = {0};
    buffer_append(&packed, &w->state.hour_length_s, sizeof w->state.hour_length_s);
    record_pack(&w->hour, &packed);
    hooks->keep_hour(hooks->context, w->server, w->state.hour_s, &packed);
    buffer_free(&packed);
    record_clear(&w->hour);
    w->state.hour_length_s = 0;
}

static int64_t hour_start_s(double time_s)
{
    return (int64_t)floor(time_s / RECORD_HOUR_S) * RECORD_HOUR_S;
}

static int64_t hour_length_s(const health_signs *signs)
{
    return (int64_t)fmax(RECORD_HOUR_S, signs->end_s - signs->start_s);
}

/* Empty if there is none of that length. */
static record find_hour(const watch *w, int64_t start_s, int64_t length_s, const drift_hooks *hooks)
{
    buffer packed = {0};
    record r = {0};
    hooks->find_hour(hooks->context, w->server, start_s, &packed);
    if (packed.length > sizeof length_s && memcmp(packed.data, &length_s, sizeof length_s) == 0)
        record_unpack(packed.data + sizeof length_s, packed.length - sizeof length_s, &r);
    buffer_free(&packed);
    return r;
}

typedef struct {
    const watch *watch;
    const drift_hooks *hooks;
} look_back;

static bool was_busy(void *context, double time_s)
{
    const look_back *back = context;
    int64_t length_s = hour_length_s(&back->watch->state.health.last);
    record r = find_hour(back->watch, hour_start_s(time_s - fmod(time_s, (double)length_s)),
                         length_s, back->hooks);
    bool busy = r.frame.lines >= BUSY_LINES;
    record_clear(&r);
    return busy;
}

static health_call call_of(watch *w, const drift_settings *settings, look_back *back)
{
    return (health_call){w->classes[0].is.episodes, settings->silence_s, w->state.eviction_age_s,
                         was_busy, back};
}

static bool judge_classes(watch *w, const record *r, const health_signs *signs,
                          const drift_settings *settings, const drift_hooks *hooks)
{
    record days[USUAL_DAYS];
    for (int d = 0; d < USUAL_DAYS; d++)
        days[d] = find_hour(w, hour_start_s(signs->start_s) - (d + 1) * RECORD_DAY_S,
                            hour_length_s(signs), hooks);
    subject_window window = {r, days, signs->start_s, w->state.judged_s, settings->least_drop};
    for (size_t i = 0; i < w->class_count; i++)
        window.disturbed |= subject_troubled_days(&w->classes[i].is, signs->start_s);
    window.pressure = subject_pressure(&w->classes[0].is, &window);
    bool compared = false;
    for (const record_class *c = r->classes; c < r->classes + r->count; c++) {
        if (!(c->tally.by[BY_REQUESTS].all > 0))
            continue;
        watch_class *known = watch_find(w, c->key);
        compared |= subject_judge(&(known ? known : add_class(w, c->key, c->name))->is, &window);
    }
    for (int d = 0; d < USUAL_DAYS; d++)
        record_clear(&days[d]);
    return compared;
}

static void expire_classes(watch *w, double now_s)
{
    for (size_t i = w->class_count; i--;) {
        subject *s = &w->classes[i].is;
        subject_expire(s, now_s);
        if (i && now_s / RECORD_HOUR_S > (double)(s->hour + FORGET_HOURS) &&
            !s->episodes[SLOT_PREDICTED].open && !s->episodes[SLOT_SHORTFALL].open) {
            free(w->classes[i].name);
            w->classes[i] = w->classes[--w->class_count];
        }
    }
}

drift_verdict watch_add(watch *w, const record *r, const health_signs *signs,
                        const drift_settings *settings, const drift_hooks *hooks)
{
    int64_t hour_s = hour_start_s(signs->start_s), length_s = hour_length_s(signs);
    if (hour_s != w->state.hour_s || length_s != w->state.hour_length_s)
        close_hour(w, hooks);
    w->state.hour_s = hour_s;
    w->state.hour_length_s = length_s;
    w->state.judged_s = ceil(signs->covered_until_s);
    w->unsaved = true;

    look_back back = {w, hooks};
    health_call call = call_of(w, settings, &back);
    drift_verdict verdict = r->count ? DRIFT_DOUBTED : DRIFT_UNSIZED;
    if (health_add(&w->state.health, signs, &call) && r->count) {
        model_view whole;
        model_view_of(r, RECORD_WHOLE, &whole);
        w->state.eviction_age_s = model_age_s(model_place(&whole));
        verdict = !model_is_full(&whole) && model_stack_age_s(&whole) < RECORD_DAY_S ? DRIFT_WARMING
                  : judge_classes(w, r, signs, settings, hooks) ? DRIFT_COMPARED
                                                                : DRIFT_LEARNING;
        record_add(&w->hour, r);
    } else {
        w->hour.frame.lines += signs->lines;
    }
    expire_classes(w, signs->end_s);
    if (signs->end_s >= (double)(hour_s + length_s))
        close_hour(w, hooks);
    return verdict;
}

void watch_tick(watch *w, double clock_s, const drift_settings *settings, const drift_hooks *hooks)
{
    look_back back = {w, hooks};
    health_call call = call_of(w, settings, &back);
    double reached_s = hooks->reached_s ? hooks->reached_s(hooks->context, w->server) : 0;
    health_tick(&w->state.health, clock_s, reached_s, &call);
    /* The hit rates of a server that went for good would else stay down for ever. */
    if (call.episodes[SLOT_SILENCE].figures.outcome == OUTCOME_GONE)
        for (size_t i = 0; i < w->class_count; i++)
            for (episode *e = w->classes[i].is.episodes; e < w->classes[i].is.episodes + SLOTS; e++)
                if (episode_lasts(e))
                    episode_end(e, OUTCOME_GONE, call.episodes[SLOT_SILENCE].figures.resolved_s);
}

void watch_pack(const watch *w, buffer *out)
{
    buffer_append(out, &w->state, sizeof w->state);
    buffer_append(out, &w->class_count, sizeof w->class_count);
    for (size_t i = 0; i < w->class_count; i++) {
        buffer_append(out, &w->classes[i].is, sizeof(subject));
        buffer_append(out, w->classes[i].name, strlen(w->classes[i].name) + 1);
    }
    record_pack(&w->hour, out);
}

watch *watch_unpack(const char *server, const void *bytes, size_t length)
{
    watch *w = watch_new(server);
    const char *at = bytes, *end = at + length;
    size_t count = 0;
    bool ok = length >= sizeof w->state + sizeof count;
    if (ok) {
        memcpy(&w->state, at, sizeof w->state);
        memcpy(&count, at + sizeof w->state, sizeof count);
        at += sizeof w->state + sizeof count;
    }
    for (size_t i = 0; ok && i < count; i++) {
        size_t left = (size_t)(end - at);
        if (!(ok = left > sizeof(subject) &&
                   memchr(at + sizeof(subject), 0, left - sizeof(subject))))
            break;
        const char *name = at + sizeof(subject);
        memcpy(&(i ? add_class(w, 0, name) : w->classes)->is, at, sizeof(subject));
        at = name + strlen(name) + 1;
    }
    if (ok && record_unpack(at, (size_t)(end - at), &w->hour))
        return w;
    watch_free(w);
    return NULL;
}
