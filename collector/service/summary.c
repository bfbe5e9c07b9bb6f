#include "collector/service/summary.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/descriptor/curve.h"

summary summary_of(const snapshot *s)
{
    summary_fields f = {(double)s->lines, s->total.requests, s->total.bytes,
                        .cache_bytes = s->cache_bytes};
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        f.observed_requests += d->observed.requests;
        f.observed_bytes += d->observed.bytes;
        f.observed_hit_requests += d->observed_hits.requests;
        f.observed_hit_bytes += d->observed_hits.bytes;
    }
    /* A replay pools servers that each keep their own copies, so it says nothing of them as they
     * are deployed. */
    if (s->cache_bytes > 0 && s->method != SNAPSHOT_REPLAYED) {
        volume now = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes).hits;
        volume half = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes / 2).hits;
        volume twice = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes * 2).hits;
        f.predicted_requests = f.requests;
        f.predicted_bytes = f.bytes;
        f.predicted_hit_requests = now.requests;
        f.predicted_hit_bytes = now.bytes;
        f.half_hit_requests = half.requests;
        f.half_hit_bytes = half.bytes;
        f.double_hit_requests = twice.requests;
        f.double_hit_bytes = twice.bytes;
    }
    f.aged_bytes = s->eviction_age_s > 0 ? f.bytes : 0;
    f.age_byte_seconds = s->eviction_age_s * f.aged_bytes;
    return (summary){f};
}

summary summary_read(sqlite3_stmt *row, int column)
{
    summary s;
    for (int i = 0; i < SUMMARY_COUNT; i++)
        s.numbers[i] = sqlite3_column_double(row, column + i);
    return s;
}

void summary_add_later(summary *into, const summary *more)
{
    for (int i = 0; i < SUMMARY_COUNT; i++)
        into->numbers[i] += more->numbers[i];
    into->is.cache_bytes = more->is.cache_bytes;
}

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
