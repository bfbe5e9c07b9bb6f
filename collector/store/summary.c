#include "collector/store/summary.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/curve.h"

summary summary_of(const snapshot *s)
{
    deployment d = curve_deployment(s);
    volume observed = {0}, hits = {0};
    double overfetched = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *class = &s->classes[i];
        volume_add(&observed, class->observed, 1);
        volume_add(&hits, class->observed_hits, 1);
        overfetched += (correction_fetch_ratio(class, s->cache_bytes) - 1) *
                       (class->total.bytes - class->observed_hits.bytes);
    }
    double sized = s->total.requests > 0 ? d.traffic.requests / s->total.requests : 0;
    return (summary){{(double)s->lines,
                      s->total.requests,
                      s->total.bytes,
                      observed.requests,
                      observed.bytes,
                      hits.requests,
                      hits.bytes,
                      d.traffic.requests,
                      d.traffic.bytes,
                      d.hits[AT_OWN_SIZE].requests,
                      d.hits[AT_OWN_SIZE].bytes,
                      d.hits[AT_HALF_SIZE].requests,
                      d.hits[AT_HALF_SIZE].bytes,
                      d.hits[AT_DOUBLE_SIZE].requests,
                      d.hits[AT_DOUBLE_SIZE].bytes,
                      d.aged_bytes,
                      d.age_byte_seconds,
                      sized * observed.requests,
                      sized * observed.bytes,
                      sized * hits.requests,
                      sized * hits.bytes,
                      overfetched,
                      s->cache_bytes}};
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

summary_row summary_row_of(const snapshot *s)
{
    summary_row row = {0,
                       (int64_t)s->id.stream,
                       s->window_start_s,
                       s->window_s,
                       1,
                       (double)s->from_us / US_PER_S,
                       (double)s->until_us / US_PER_S,
                       summary_of(s)};
    class_sums_pack_snapshot(s, &row.classes);
    return row;
}

void summary_peak_clear(summary_peak *cache)
{
    free(cache->lanes);
    *cache = (summary_peak){0};
}

/* A log of whole seconds covers its last second, in which the next stream may begin. */
static bool runs_beside(const struct summary_lane *lane, const summary_row *row)
{
    return lane->lane != row->lane &&
           fmin(lane->until_s, row->until_s) - fmax(lane->from_s, row->from_s) > 1;
}

void summary_total_add(summary_total *total, summary_peak *cache, const summary_row *row)
{
    int64_t servers = row->servers;
    double cache_bytes = row->sums.is.cache_bytes;
    size_t kept = 0;
    for (size_t i = 0; i < cache->lane_count; i++) {
        if (runs_beside(&cache->lanes[i], row)) {
            servers += cache->lanes[i].servers;
            cache_bytes += cache->lanes[i].cache_bytes;
            cache->lanes[kept++] = cache->lanes[i];
        }
    }
    if (kept == cache->lane_count)
        cache->lanes = mem_resize(cache->lanes, kept + 1, sizeof *cache->lanes);
    cache->lanes[kept] = (struct summary_lane){row->lane, row->servers, row->from_s, row->until_s,
                                               row->sums.is.cache_bytes};
    cache->lane_count = kept + 1;

    summary more = row->sums;
    more.is.cache_bytes = fmax(0, cache_bytes - cache->cache_bytes);
    for (int i = 0; i < SUMMARY_COUNT; i++)
        total->sums.numbers[i] += more.numbers[i];
    total->servers += MAX(0, servers - cache->servers);
    cache->cache_bytes = fmax(cache->cache_bytes, cache_bytes);
    cache->servers = MAX(cache->servers, servers);
}
