#include "collector/query/fleet.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "core/base/mem.h"

static void add_window(summary *sums, const summary *window)
{
    double cache_bytes = fmax(sums->is.cache_bytes, window->is.cache_bytes);
    summary_add_later(sums, window);
    sums->is.cache_bytes = cache_bytes;
}

/* Where a server's rows are added, and the last window that it had. */
typedef struct {
    fleet_cache *cache;
    int64_t start_s, length_s;
} cache_slot;

static bool add_to_cache(void *slots, const summary_row *row)
{
    cache_slot *slot = (cache_slot *)slots + row->cache;
    slot->cache->windows += row->start_s != slot->start_s || row->length_s != slot->length_s;
    *slot = (cache_slot){slot->cache, row->start_s, row->length_s};
    add_window(&slot->cache->sums, &row->sums);
    return true;
}

bool fleet_caches_query(store *s, const selection *which, fleet_caches *answer, error *err)
{
    store_servers servers = store_list_servers(s, which);
    *answer = (fleet_caches){mem_array(servers.count, sizeof(fleet_cache)), 0, store_newest_s(s),
                             servers};
    if (which->server && !which->by_server)
        return error_usage(err, "a POP's summary has all its servers. Ask /v1/servers for one");
    int64_t last_id = 0;
    for (size_t i = 0; i < servers.count; i++)
        last_id = MAX(last_id, servers.items[i].id);
    cache_slot *slots = mem_array((size_t)last_id + 1, sizeof *slots);
    for (size_t i = 0; i < servers.count; i++) {
        const store_server *v = &servers.items[i];
        bool first = !i || which->by_server || strcmp(v->pop, v[-1].pop) != 0;
        if (first)
            answer->items[answer->count++].server = *v;
        fleet_cache *cache = slots[v->id].cache = &answer->items[answer->count - 1];
        cache->servers += first || strcmp(v->name, v[-1].name) != 0;
        cache->server.heard_s = fmax(cache->server.heard_s, v->heard_s);
        cache->server.newest_s = MAX(cache->server.newest_s, v->newest_s);
    }
    store_each_summary(s, which, 1, add_to_cache, slots);
    free(slots);
    return store_ok(s, err);
}

void fleet_caches_free(fleet_caches *answer)
{
    store_servers_free(&answer->servers);
    free(answer->items);
}

/* The shortest round step that gives a chart few enough points. */
static int64_t step_for(int64_t span_s)
{
    static const int64_t steps[] = {1, 5, 10, 30, 60, 300, 900, 1800, HOUR_S, 6 * HOUR_S, DAY_S};
    size_t i = 0;
    while (i + 1 < COUNT_OF(steps) && span_s > steps[i] * CHART_POINTS)
        i++;
    return steps[i];
}

typedef struct {
    fleet_series *series;
    summary_row cache; /* the sum of one cache's windows within one step; none if its id is 0 */
} series_builder;

static void end_cache(series_builder *b)
{
    fleet_series *series = b->series;
    if (!b->cache.cache)
        return;
    if (!series->count || series->points[series->count - 1].time_s != b->cache.start_s)
        MEM_PUSH(series->points, series->count)->time_s = b->cache.start_s;
    fleet_point *point = &series->points[series->count - 1];
    point->seconds = MAX(point->seconds, b->cache.length_s);
    point->servers += b->cache.servers;
    for (size_t i = 0; i < SUMMARY_COUNT; i++)
        point->sums.numbers[i] += b->cache.sums.numbers[i];
}

static bool add_to_series(void *builder, const summary_row *row)
{
    series_builder *b = builder;
    int64_t step_s = b->series->step_s, time_s = row->start_s / step_s * step_s;
    if (row->cache != b->cache.cache || time_s != b->cache.start_s) {
        end_cache(b);
        b->cache = (summary_row){row->cache, time_s, step_s};
    }
    b->cache.length_s = MAX(b->cache.length_s, row->length_s);
    b->cache.servers = MAX(b->cache.servers, row->servers);
    add_window(&b->cache.sums, &row->sums);
    return b->series->count <= SERIES_MAX_POINTS;
}

bool fleet_series_query(store *s, const selection *which, int64_t step_s, fleet_series *answer,
                        error *err)
{
    *answer = (fleet_series){step_s ? step_s : step_for(store_covered_s(s, which))};
    series_builder b = {answer};
    store_each_summary(s, which, answer->step_s, add_to_series, &b);
    end_cache(&b);
    return store_ok(s, err) &&
           (answer->count <= SERIES_MAX_POINTS ||
            error_set(err, "a series has at most %d points. Give a longer step or a shorter time",
                      SERIES_MAX_POINTS));
}
