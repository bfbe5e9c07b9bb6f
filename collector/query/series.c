#include "collector/query/series.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

struct series_cache {
    size_t point; /* the last that it was in, from 1 */
    summary_peak peak;
};

/* The last point, lengthened to `end_s`, or a new one if that ends before `start_s`. */
static series_point *point_for(series *s, int64_t start_s, int64_t end_s)
{
    series_point *p = s->count ? &s->points[s->count - 1] : NULL;
    int64_t last_end_s = p ? p->time_s + p->seconds : 0;
    if (!p || start_s >= last_end_s) {
        int64_t step_start_s = start_s / s->step_s * s->step_s;
        p = MEM_PUSH(s->points, s->count);
        p->time_s = MAX(step_start_s, last_end_s);
        p->seconds = step_start_s + s->step_s - p->time_s;
        p->partial = s->complete_s && (double)start_s >= s->complete_s;
    }
    p->seconds = MAX(p->seconds, end_s - p->time_s);
    return p;
}

static summary_peak *peak_of(series *s, int64_t cache)
{
    while (s->cache_count <= (size_t)cache)
        MEM_PUSH(s->caches, s->cache_count)->point = 0;
    struct series_cache *c = &s->caches[cache];
    if (c->point != s->count)
        summary_peak_clear(&c->peak);
    c->point = s->count;
    return &c->peak;
}

/* Adds a span of time, which follows `gap_s` in which there was no window. */
static void cover(series_point *p, double from_s, double until_s, double gap_s, double bytes)
{
    bool first = p->until_s <= 0;
    p->gaps_s += first ? 0 : gap_s;
    p->from_s = first ? from_s : fmin(p->from_s, from_s);
    p->until_s = fmax(p->until_s, until_s);
    p->seen_bytes += bytes;
}

void series_add(series *s, const summary_row *row)
{
    int64_t end_s = row->start_s + row->length_s;
    series_point *p = point_for(s, row->start_s, end_s);
    summary_total_add(&p->total, peak_of(s, row->cache), row);
    class_sums_add_packed(&p->classes, &row->classes);
    /* A long window may reach past the times for which the other servers' short ones are given. */
    double from_s = fmax(row->from_s, s->since_s);
    double until_s =
        s->complete_s && !p->partial ? fmin(row->until_s, s->complete_s) : row->until_s;
    double share =
        row->until_s > row->from_s ? (until_s - from_s) / (row->until_s - row->from_s) : 1;
    if (until_s >= from_s)
        cover(p, from_s, until_s, (double)MAX(0, row->start_s - s->reached_s),
              share * row->sums.is.bytes);
    s->reached_s = MAX(s->reached_s, end_s);
}

double series_covered_s(const series_point *p)
{
    if (p->until_s <= 0)
        return (double)p->seconds;
    double seen_s = fmax(1, p->until_s - p->from_s - p->gaps_s);
    return p->seen_bytes > 0 ? seen_s * (p->total.sums.is.bytes / p->seen_bytes) : seen_s;
}

void series_widen(series *s, int64_t step_s)
{
    series wide = {step_s, s->since_s, s->complete_s, .reached_s = s->reached_s};
    for (size_t i = 0; i < s->count; i++) {
        const series_point *old = &s->points[i];
        series_point *p = point_for(&wide, old->time_s, old->time_s + old->seconds);
        summary_total_add(&p->total, peak_of(&wide, 0),
                          &(summary_row){.servers = old->total.servers, .sums = old->total.sums});
        for (size_t c = 0; c < old->classes.count; c++)
            class_sums_add(&p->classes, &old->classes.items[c]);
        cover(p, old->from_s, old->until_s, old->from_s - p->until_s, old->seen_bytes);
        p->gaps_s += old->gaps_s;
    }
    series_clear(s);
    *s = wide;
}

void series_clear(series *s)
{
    for (size_t i = 0; i < s->count; i++)
        class_sums_clear(&s->points[i].classes);
    for (size_t i = 0; i < s->cache_count; i++)
        summary_peak_clear(&s->caches[i].peak);
    free(s->points);
    free(s->caches);
    *s = (series){0};
}
