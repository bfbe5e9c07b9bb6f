#include "collector/query/timeline.h"

#include "core/descriptor/curve.h"

static void append(timeline *line, timeline_point point)
{
    point.time_s -= point.time_s % line->step_s;
    timeline_point *last = line->count ? &line->points[line->count - 1] : NULL;
    if (last && last->time_s == point.time_s) {
        last->covered_s += point.covered_s;
        summary_add_later(&last->sums, &point.sums);
    } else {
        line->points[line->count++] = point;
    }
}

static void widen(timeline *line, int64_t step_s)
{
    size_t count = line->count;
    line->step_s = step_s;
    line->count = 0;
    for (size_t i = 0; i < count; i++)
        append(line, line->points[i]);
}

void timeline_add(timeline *line, const snapshot *window)
{
    /* However it was merged, it stands here for one cache, as it does in the curve. */
    snapshot cache = *window;
    cache.method = SNAPSHOT_MEASURED;
    cache.revision = 0;
    if (line->cache_bytes > 0)
        cache.cache_bytes = line->cache_bytes;
    cache.eviction_age_s = curve_of_snapshot(window, CURVE_ALL, cache.cache_bytes).eviction_age_s;
    if (window->window_s > line->step_s)
        widen(line, window->window_s);
    append(line,
           (timeline_point){window->window_start_s, snapshot_seconds(window), summary_of(&cache)});
    while (line->count > TIMELINE_POINTS)
        widen(line, 2 * line->step_s);
}
