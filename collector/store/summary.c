#include "collector/store/summary.h"

#include "core/descriptor/curve.h"

static deployment deployment_of_server(const snapshot *s)
{
    static const double factors[DEPLOYMENT_SIZES] = {0.5, 1, 2};
    deployment d = {.aged_bytes = s->eviction_age_s > 0 ? s->total.bytes : 0};
    d.age_byte_seconds = s->eviction_age_s * d.aged_bytes;
    /* A replay pools servers that each keep their own copies, so it says nothing of them as they
     * are deployed. */
    if (s->cache_bytes > 0 && s->method != SNAPSHOT_REPLAYED) {
        d.traffic = s->total;
        for (size_t i = 0; i < DEPLOYMENT_SIZES; i++)
            d.hits[i] = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes * factors[i]).hits;
    }
    return d;
}

summary summary_of(const snapshot *s)
{
    deployment d = s->revision ? s->deployed : deployment_of_server(s);
    volume observed = {0}, hits = {0};
    for (size_t i = 0; i < s->class_count; i++) {
        volume_add(&observed, s->classes[i].observed, 1);
        volume_add(&hits, s->classes[i].observed_hits, 1);
    }
    return (summary){{(double)s->lines, s->total.requests, s->total.bytes, observed.requests,
                      observed.bytes, hits.requests, hits.bytes, d.traffic.requests,
                      d.traffic.bytes, d.hits[AT_OWN_SIZE].requests, d.hits[AT_OWN_SIZE].bytes,
                      d.hits[AT_HALF_SIZE].requests, d.hits[AT_HALF_SIZE].bytes,
                      d.hits[AT_DOUBLE_SIZE].requests, d.hits[AT_DOUBLE_SIZE].bytes, d.aged_bytes,
                      d.age_byte_seconds, s->cache_bytes}};
}

deployment summary_deployment(const summary *s)
{
    const summary_fields *f = &s->is;
    return (deployment){{f->predicted_requests, f->predicted_bytes},
                        {[AT_HALF_SIZE] = {f->half_hit_requests, f->half_hit_bytes},
                         [AT_OWN_SIZE] = {f->predicted_hit_requests, f->predicted_hit_bytes},
                         [AT_DOUBLE_SIZE] = {f->double_hit_requests, f->double_hit_bytes}},
                        f->aged_bytes,
                        f->age_byte_seconds};
}

void summary_add_later(summary *into, const summary *more)
{
    for (int i = 0; i < SUMMARY_COUNT; i++)
        into->numbers[i] += more->numbers[i];
    into->is.cache_bytes = more->is.cache_bytes;
}
