#include "collector/report/fleet.h"

#include <math.h>

#include "core/base/mem.h"

static double share(double part, double whole)
{
    return whole > 0 ? round(1e6 * part / whole) / 1e6 : NAN;
}

void summary_to_json(const summary *s, json_t *object)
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
        json_object_set_new(object, fields[i].key, report_number(fields[i].value));
}

json_t *timeline_json(const timeline *line)
{
    json_t *points = json_array();
    for (size_t i = 0; i < line->count; i++) {
        const timeline_point *p = &line->points[i];
        json_t *point = json_pack("{sIsIsf}", "time", (json_int_t)p->time_s, "seconds",
                                  (json_int_t)line->step_s, "covered_s", p->covered_s);
        summary_to_json(&p->sums, point);
        json_array_append_new(points, point);
    }
    return json_pack("{sIso}", "step_s", (json_int_t)line->step_s, "points", points);
}
