#include "collector/report/fleet.h"

#include <math.h>

#include "core/base/mem.h"

static double share(double part, double whole)
{
    return whole > 0 ? round(1e6 * part / whole) / 1e6 : NAN;
}

/* Adds the counts, the rates and the age to `object`, with null for what is not known. */
static json_t *with_summary(json_t *object, const summary *s)
{
    const summary_fields *f = &s->is;
    const struct {
        const char *key;
        double value;
    } fields[] = {
        {"lines", f->lines},
        {"requests", round(f->requests)},
        {"bytes", round(f->bytes)},
        {"skipped", fmax(0, f->lines - round(f->requests))},
        {"observed_request_hit_rate", share(f->observed_hit_requests, f->observed_requests)},
        {"observed_byte_hit_rate", share(f->observed_hit_bytes, f->observed_bytes)},
        {"observed_midgress_bytes",
         f->observed_requests > 0 ? round(f->observed_bytes - f->observed_hit_bytes) : NAN},
        {"predicted_request_hit_rate", share(f->predicted_hit_requests, f->predicted_requests)},
        {"predicted_byte_hit_rate", share(f->predicted_hit_bytes, f->predicted_bytes)},
        {"predicted_midgress_bytes",
         f->predicted_requests > 0 ? round(f->predicted_bytes - f->predicted_hit_bytes) : NAN},
        {"eviction_age_s", share(f->age_byte_seconds, f->aged_bytes)},
        {"cache_bytes", f->cache_bytes > 0 ? f->cache_bytes : NAN},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        json_object_set_new(object, fields[i].key, json_of_number(fields[i].value));
    return object;
}

static json_t *time_or_null(int64_t time_s)
{
    return time_s ? json_integer(time_s) : json_null();
}

json_t *fleet_pops_json(const fleet_caches *pops)
{
    json_t *list = json_array();
    for (const fleet_cache *c = pops->items; c < pops->items + pops->count; c++) {
        json_t *entry = json_pack(
            "{so sI so so sI}", "pop", json_of_text(c->server.pop), "servers",
            (json_int_t)c->servers, "last_heard", json_of_number(round(c->server.heard_s)),
            "newest", time_or_null(c->server.newest_s), "windows", (json_int_t)c->windows);
        json_array_append_new(list, with_summary(entry, &c->sums));
    }
    return list;
}

json_t *fleet_servers_json(const fleet_caches *servers)
{
    json_t *list = json_array();
    for (const fleet_cache *c = servers->items; c < servers->items + servers->count; c++) {
        const store_server *v = &c->server;
        double ahead_s = v->said_s > v->newest_s ? round((double)v->said_s - v->heard_s) : NAN;
        double behind_s = v->newest_s ? fmax(0, (double)(servers->newest_s - v->newest_s)) : NAN;
        json_t *entry = json_pack(
            "{so so sI sI so so so so}", "pop", json_of_text(v->pop), "server",
            json_of_text(v->name), "shard", (json_int_t)v->shard, "shards", (json_int_t)v->shards,
            "last_heard", json_of_number(round(v->heard_s)), "newest", time_or_null(v->newest_s),
            "clock_ahead_s", json_of_number(ahead_s), "behind_s", json_of_number(behind_s));
        json_object_set_new(with_summary(entry, &c->sums), "windows", json_integer(c->windows));
        json_array_append_new(list, entry);
    }
    return list;
}

json_t *fleet_series_json(const fleet_series *series)
{
    json_t *points = json_array();
    for (size_t i = 0; i < series->count; i++) {
        const fleet_point *p = &series->points[i];
        json_t *point = json_pack("{sIsIsI}", "time", (json_int_t)p->time_s, "seconds",
                                  (json_int_t)p->seconds, "servers", (json_int_t)p->servers);
        json_array_append_new(points, with_summary(point, &p->sums));
    }
    return json_pack("{sIso}", "step_s", (json_int_t)series->step_s, "points", points);
}

json_t *timeline_json(const timeline *line)
{
    json_t *points = json_array();
    for (size_t i = 0; i < line->count; i++) {
        const timeline_point *p = &line->points[i];
        json_t *point = json_pack("{sIsIsf}", "time", (json_int_t)p->time_s, "seconds",
                                  (json_int_t)line->step_s, "covered_s", p->covered_s);
        json_array_append_new(points, with_summary(point, &p->sums));
    }
    return json_pack("{sIso}", "step_s", (json_int_t)line->step_s, "points", points);
}
