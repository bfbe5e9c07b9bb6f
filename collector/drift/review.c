#include "collector/drift/review.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

enum { RING_HOURS = DRIFT_MEMORY_S / RECORD_HOUR_S };

typedef struct {
    int64_t start_s;
    buffer bytes;
} kept_hour;

typedef struct {
    review *review;
    drift *drift;
    json_t *places; /* of each server's ring in `rings`; the POP's is the first */
    kept_hour (*rings)[RING_HOURS];
    size_t ring_count;
} reviewed_pop;

struct review {
    drift_settings settings;
    text_list names;
    reviewed_pop **pops; /* beside their names */
    size_t pop_count;
    int64_t start_s; /* of the open window */
    double clock_s;
    json_t *alerts; /* by id */
};

static kept_hour *hour_of(reviewed_pop *p, const char *server, int64_t start_s)
{
    size_t ring = server ? (size_t)json_integer_value(json_object_get(p->places, server)) : 0;
    if (server && !ring) {
        ring = p->ring_count;
        (void)MEM_PUSH(p->rings, p->ring_count);
        json_object_set_new_nocheck(p->places, server, json_integer((json_int_t)ring));
    }
    return &p->rings[ring][(start_s / RECORD_HOUR_S % RING_HOURS + RING_HOURS) % RING_HOURS];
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

static void on_alert(void *context, const alert *a, drift_event event)
{
    (void)event;
    json_t *json = alert_json(a);
    json_object_set_new(((reviewed_pop *)context)->review->alerts, alert_text(json, "id"), json);
}

review *review_new(const drift_settings *settings)
{
    review r = {*settings, .start_s = INT64_MIN, .alerts = json_object()};
    return mem_copy(&r, 1, sizeof r);
}

void review_free(review *r)
{
    for (size_t i = 0; i < r->pop_count; i++) {
        reviewed_pop *p = r->pops[i];
        for (size_t ring = 0; ring < p->ring_count; ring++)
            for (size_t hour = 0; hour < RING_HOURS; hour++)
                buffer_free(&p->rings[ring][hour].bytes);
        drift_free(p->drift);
        json_decref(p->places);
        free(p->rings);
        free(p);
    }
    text_list_free(&r->names);
    json_decref(r->alerts);
    free(r->pops);
    free(r);
}

static drift *drift_of(review *r, const char *pop)
{
    size_t index = text_list_intern(&r->names, pop);
    if (index == r->pop_count) {
        reviewed_pop *p = *MEM_PUSH(r->pops, r->pop_count) = mem_array(1, sizeof *p);
        drift_hooks hooks = {p, keep_hour, find_hour, on_alert};
        *p = (reviewed_pop){r, drift_new(pop, &r->settings, &hooks), json_object()};
        (void)MEM_PUSH(p->rings, p->ring_count);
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

typedef struct {
    json_t *alert;
    size_t place;
} found_alert;

static int by_time(const void *left, const void *right)
{
    const found_alert *a = left, *b = right;
    int order = COMPARE(json_number_value(json_object_get(a->alert, "time")),
                        json_number_value(json_object_get(b->alert, "time")));
    return order ? order : COMPARE(a->place, b->place);
}

json_t *review_finish(review *r, drift_counts *counts)
{
    tick(r, r->clock_s);
    *counts = (drift_counts){0};
    for (size_t i = 0; i < r->pop_count; i++)
        drift_counts_add(counts, drift_count(r->pops[i]->drift));
    found_alert *found = mem_array(json_object_size(r->alerts), sizeof *found);
    size_t count = 0;
    for (void *at = json_object_iter(r->alerts); at; at = json_object_iter_next(r->alerts, at)) {
        found[count] = (found_alert){json_object_iter_value(at), count};
        count++;
    }
    mem_sort(found, count, sizeof *found, by_time);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append(list, found[i].alert);
    free(found);
    return list;
}
