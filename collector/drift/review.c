#include "collector/drift/review.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"

enum { RING_HOURS = DRIFT_MEMORY_S / RECORD_HOUR_S };

typedef struct {
    uint64_t key; /* of the server and the hour, modulo RING_HOURS so that old ones are replaced */
    int64_t start_s;
    buffer bytes;
} kept_hour;

typedef struct {
    review *review;
    drift *drift;
    HASH_TABLE(kept_hour) hours;
} reviewed_pop;

struct review {
    drift_settings settings;
    text_list names;
    reviewed_pop **pops; /* beside their names */
    size_t pop_count;
    int64_t start_s; /* of the open window */
    double clock_s;
    json_t *alerts; /* in the order that they fired */
    json_t *alerts_by_id;
};

static kept_hour *hour_of(reviewed_pop *p, const char *server, int64_t start_s)
{
    uint64_t hour = (uint64_t)(start_s / RECORD_HOUR_S % RING_HOURS + RING_HOURS) % RING_HOURS;
    return HASH_AT(&p->hours, (server ? XXH3_64bits(server, strlen(server)) : 0) + hour);
}

static void keep_hour(void *context, const char *server, int64_t start_s, const buffer *hour)
{
    kept_hour *kept = hour_of(context, server, start_s);
    kept->start_s = start_s;
    kept->bytes.length = 0;
    buffer_append(&kept->bytes, hour->data, hour->length);
}

static void find_hour(void *context, const char *server, int64_t start_s, buffer *out)
{
    const kept_hour *kept = hour_of(context, server, start_s);
    if (kept->start_s == start_s && kept->bytes.length)
        buffer_append(out, kept->bytes.data, kept->bytes.length);
}

static double fired_s(const json_t *a)
{
    return json_number_value(json_object_get(a, "time"));
}

static void on_alert(void *context, const alert *a, drift_event event)
{
    (void)event;
    review *r = ((reviewed_pop *)context)->review;
    json_t *json = alert_json(a), *known = json_object_get(r->alerts_by_id, alert_text(json, "id"));
    if (known) {
        json_object_update_new(known, json);
        return;
    }
    size_t at = json_array_size(r->alerts);
    while (at && fired_s(json_array_get(r->alerts, at - 1)) > fired_s(json))
        at--;
    json_array_insert(r->alerts, at, json);
    json_object_set_new(r->alerts_by_id, alert_text(json, "id"), json);
}

review *review_new(const drift_settings *settings)
{
    review r = {*settings, .start_s = INT64_MIN, .alerts = json_array(), json_object()};
    return mem_copy(&r, 1, sizeof r);
}

void review_free(review *r)
{
    for (size_t i = 0; i < r->pop_count; i++) {
        reviewed_pop *p = r->pops[i];
        HASH_EACH (hour, &p->hours)
            buffer_free(&hour->bytes);
        HASH_FREE(&p->hours);
        drift_free(p->drift);
        free(p);
    }
    text_list_free(&r->names);
    json_decref(r->alerts);
    json_decref(r->alerts_by_id);
    free(r->pops);
    free(r);
}

static drift *drift_of(review *r, const char *pop)
{
    size_t index = text_list_intern(&r->names, pop);
    if (index == r->pop_count) {
        reviewed_pop *p = *MEM_PUSH(r->pops, r->pop_count) = mem_array(1, sizeof *p);
        drift_hooks hooks = {p, keep_hour, find_hour, on_alert};
        *p = (reviewed_pop){r, drift_new(pop, &r->settings, &hooks)};
    }
    return r->pops[index]->drift;
}

static void tick(review *r, double clock_s)
{
    for (size_t i = 0; i < r->pop_count; i++)
        drift_tick(r->pops[i]->drift, clock_s);
}

void review_add(review *r, snapshot *s)
{
    if (s->window_start_s > r->start_s) {
        tick(r, (double)s->window_start_s);
        r->start_s = s->window_start_s;
    }
    r->clock_s = fmax(r->clock_s, (double)s->until_us / 1e6);
    drift_add(drift_of(r, s->pop), s);
}

json_t *review_finish(review *r, drift_counts *counts)
{
    tick(r, r->clock_s);
    *counts = (drift_counts){0};
    for (size_t i = 0; i < r->pop_count; i++)
        drift_counts_add(counts, drift_count(r->pops[i]->drift));
    return json_incref(r->alerts);
}
