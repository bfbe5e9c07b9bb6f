#include "collector/report/fleet.h"

#include <math.h>

#include "collector/report/warnings.h"
#include "core/base/mem.h"

typedef struct {
    const char *key;
    double value; /* NAN for null */
} field;

static json_t *with_fields(json_t *object, const field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        json_object_set_new(object, fields[i].key, json_of_number(fields[i].value));
    return object;
}

static double share(double part, double whole)
{
    return whole > 0 ? round(1e6 * part / whole) / 1e6 : NAN;
}

/* What misses of this many bytes fetch from upstream. */
static double midgress_bytes(const summary_fields *f, double missed_bytes)
{
    double not_hit = f->bytes - f->observed_hit_bytes;
    return round(missed_bytes * (not_hit > 0 ? 1 + f->overfetched_bytes / not_hit : 1));
}

/* Servers that have no prediction count with their observed misses, so that a gap between the two
 * midgresses is one between a prediction and its own servers. */
static double predicted_midgress_bytes(const summary_fields *f)
{
    double unsized_misses =
        (f->observed_bytes - f->observed_hit_bytes) - (f->sized_bytes - f->sized_hit_bytes);
    return f->predicted_requests > 0
               ? midgress_bytes(f, f->predicted_bytes - f->predicted_hit_bytes + unsized_misses)
               : NAN;
}

/* Adds the counts, the rates and the age to `object`, with null for what is not known. */
static json_t *with_summary(json_t *object, const summary *s)
{
    const summary_fields *f = &s->is;
    double observed_midgress = f->observed_requests > 0
                                   ? midgress_bytes(f, f->observed_bytes - f->observed_hit_bytes)
                                   : NAN;
    const field fields[] = {
        {"lines", f->lines},
        {"requests", round(f->requests)},
        {"bytes", round(f->bytes)},
        {"skipped", fmax(0, f->lines - round(f->requests))},
        {"observed_request_hit_rate", share(f->observed_hit_requests, f->observed_requests)},
        {"observed_byte_hit_rate", share(f->observed_hit_bytes, f->observed_bytes)},
        {"observed_midgress_bytes", observed_midgress},
        {"observed_origin_offload", 1 - share(observed_midgress, f->observed_bytes)},
        {"predicted_request_hit_rate", share(f->predicted_hit_requests, f->predicted_requests)},
        {"predicted_byte_hit_rate", share(f->predicted_hit_bytes, f->predicted_bytes)},
        {"predicted_midgress_bytes", predicted_midgress_bytes(f)},
        {"observed_share", share(f->observed_bytes, f->bytes)},
        {"predicted_share", share(f->predicted_bytes, f->bytes)},
        {"sized_request_hit_rate", share(f->sized_hit_requests, f->sized_requests)},
        {"sized_byte_hit_rate", share(f->sized_hit_bytes, f->sized_bytes)},
        {"eviction_age_s", share(f->age_byte_seconds, f->aged_bytes)},
        {"cache_bytes", f->cache_bytes > 0 ? f->cache_bytes : NAN},
    };
    return with_fields(object, fields, COUNT_OF(fields));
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
            "{so sI so so sI}", "pop", json_of_text(c->server.pop), "servers", (json_int_t)c->names,
            "last_heard", json_of_number(round(c->server.clock.heard_s)), "newest",
            time_or_null(c->server.clock.newest_s), "windows", (json_int_t)c->windows);
        json_array_append_new(list, with_summary(entry, &c->total.sums));
    }
    return list;
}

static json_t *server_json(const fleet_cache *c, const fleet_clock *fleet)
{
    const store_server *v = &c->server;
    double ahead_s = round(c->clock.ahead_s), newest_s = (double)v->clock.newest_s;
    const field fields[] = {
        {"shard", (double)v->shard},
        {"shards", (double)v->shards},
        {"agents", (double)MAX(1, c->total.servers)},
        {"windows", (double)c->windows},
        {"last_heard", round(v->clock.heard_s)},
        {"newest", newest_s ? newest_s : NAN},
        {"behind_s", newest_s ? fmax(0, (double)fleet->newest_s - newest_s) : NAN},
        {"clock_ahead_s", ahead_s > 0 ? ahead_s : NAN},
        {"clock_behind_s", ahead_s < 0 ? -ahead_s : NAN},
        {"doubted", (double)v->doubted},
        {"window_s", (double)v->clock.length_s},
        {"skipped_share", share(v->quality.unreadable_lines, v->quality.lines)},
    };
    json_t *entry =
        json_pack("{so so ss? so}", "pop", json_of_text(v->pop), "server", json_of_text(v->name),
                  "likely_zone", c->clock.zone_s ? warnings_zone_text(c->clock.zone_s).text : NULL,
                  "warnings", warnings_json(c, fleet));
    json_object_set_new(entry, "agent_version",
                        *v->agent_version ? json_of_text(v->agent_version) : json_null());
    return with_fields(entry, fields, COUNT_OF(fields));
}

json_t *fleet_servers_json(const fleet_caches *servers, bool brief)
{
    json_t *list = json_array();
    for (size_t i = 0; i < servers->count; i++) {
        const fleet_cache *c = &servers->items[i];
        json_t *entry = server_json(c, &servers->clock);
        json_array_append_new(list, brief ? entry : with_summary(entry, &c->total.sums));
    }
    return list;
}

/* Those of `sums` that are among `listed`. */
static json_t *classes_json(const class_sums *sums, const class_sums *listed)
{
    json_t *list = json_array();
    for (size_t i = 0; i < listed->count; i++) {
        const class_sum *c = class_sums_find(sums, listed->items[i].name);
        if (!c)
            continue;
        const field fields[] = {
            {"requests", round(c->total.requests)},
            {"bytes", round(c->total.bytes)},
            {"observed_request_hit_rate", share(c->observed_hits.requests, c->observed.requests)},
            {"observed_byte_hit_rate", share(c->observed_hits.bytes, c->observed.bytes)},
        };
        json_t *entry = json_pack("{so}", "class", json_of_text(c->name));
        json_array_append_new(list, with_fields(entry, fields, COUNT_OF(fields)));
    }
    return list;
}

json_t *series_json(const series *line, size_t top)
{
    class_sums largest = {0};
    for (size_t i = 0; i < line->count; i++)
        for (size_t k = 0; k < line->points[i].classes.count; k++)
            class_sums_add(&largest, &line->points[i].classes.items[k]);
    class_sums_keep_largest(&largest, top);
    json_t *points = json_array();
    for (size_t i = 0; i < line->count; i++) {
        const series_point *p = &line->points[i];
        json_t *point = json_pack("{sI sI so sI sb so}", "time", (json_int_t)p->time_s, "seconds",
                                  (json_int_t)p->seconds, "covered_s",
                                  json_of_number(round(1000 * series_covered_s(p)) / 1000),
                                  "servers", (json_int_t)p->total.servers, "partial", p->partial,
                                  "classes", classes_json(&p->classes, &largest));
        json_array_append_new(points, with_summary(point, &p->total.sums));
    }
    json_t *whole = json_pack("{sI so so}", "step_s", (json_int_t)line->step_s, "classes",
                              classes_json(&largest, &largest), "points", points);
    class_sums_clear(&largest);
    return whole;
}
