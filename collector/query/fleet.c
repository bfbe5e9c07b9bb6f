#include "collector/query/fleet.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "core/base/mem.h"

/* A server is waited for until its next window is this late. */
enum { OVERDUE_S = 300 };

/* Where a server's rows are added, and the last window that it had. */
typedef struct {
    fleet_cache *cache;
    summary_peak peak;
    int64_t start_s, length_s;
} cache_slot;

static bool add_to_cache(void *slots, const summary_row *row)
{
    cache_slot *slot = (cache_slot *)slots + row->cache;
    slot->cache->windows += row->start_s != slot->start_s || row->length_s != slot->length_s;
    slot->start_s = row->start_s;
    slot->length_s = row->length_s;
    summary_total_add(&slot->cache->total, &slot->peak, row);
    return true;
}

bool fleet_caches_query(store *s, const selection *which, fleet_caches *answer, error *err)
{
    store_servers servers = store_list_servers(s, which);
    *answer =
        (fleet_caches){mem_array(servers.count, sizeof(fleet_cache)), 0, store_clock(s), servers};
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
            answer->items[answer->count++] =
                (fleet_cache){*v, clock_error_of(&v->clock, &answer->clock)};
        fleet_cache *cache = slots[v->id].cache = &answer->items[answer->count - 1];
        server_clock *latest = &cache->server.clock;
        cache->names += first || strcmp(v->name, v[-1].name) != 0;
        latest->heard_s = fmax(latest->heard_s, v->clock.heard_s);
        latest->newest_s = MAX(latest->newest_s, v->clock.newest_s);
    }
    store_each_summary(s, which, add_to_cache, slots);
    for (int64_t id = 0; id <= last_id; id++)
        summary_peak_clear(&slots[id].peak);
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

/* How far some servers have all reported, and their longest window. */
typedef struct {
    int64_t complete_s, longest_s;
} progress;

static progress progress_of(const store_server *servers, size_t count, int64_t fleet_end_s)
{
    int64_t end_s = 0;
    for (size_t i = 0; i < count; i++)
        end_s = MAX(end_s, MIN(servers[i].clock.newest_s, fleet_end_s));
    progress p = {end_s, 1};
    for (size_t i = 0; i < count; i++) {
        const server_clock *c = &servers[i].clock;
        if (c->newest_s && c->newest_s + c->length_s + OVERDUE_S >= end_s)
            p = (progress){MIN(p.complete_s, c->newest_s), MAX(p.longest_s, c->length_s)};
    }
    return p;
}

static bool add_to_series(void *answer, const summary_row *row)
{
    series_add(answer, row);
    return ((series *)answer)->count <= SERIES_MAX_POINTS;
}

bool fleet_series_query(store *s, const selection *which, int64_t step_s, series *answer,
                        error *err)
{
    store_servers servers = store_list_servers(s, which);
    double complete_s =
        (double)progress_of(servers.items, servers.count, store_clock(s).end_s).complete_s;
    store_servers_free(&servers);
    *answer = (series){step_s ? step_s : step_for(store_covered_s(s, which)), which->since_s,
                       which->until_s ? fmin(complete_s, which->until_s) : complete_s};
    store_each_summary(s, which, add_to_series, answer);
    return store_ok(s, err) &&
           (answer->count <= SERIES_MAX_POINTS ||
            error_set(err, "a series has at most %d points. Give a longer step or a shorter time",
                      SERIES_MAX_POINTS));
}

COMPARATOR(busiest_first, fleet_latest, DESCENDING(total.sums.is.bytes), strcmp(a->pop, b->pop));

fleet_latest *fleet_latest_query(store *s, size_t *count)
{
    store_servers servers = store_list_servers(s, &(selection){0});
    int64_t fleet_end_s = store_clock(s).end_s;
    fleet_latest *pops = NULL;
    *count = 0;
    for (size_t first = 0, end = 0; first < servers.count; first = end) {
        const char *pop = servers.items[first].pop;
        while (end < servers.count && strcmp(servers.items[end].pop, pop) == 0)
            end++;
        progress p = progress_of(servers.items + first, end - first, fleet_end_s);
        selection last = {pop, NULL, (double)(p.complete_s - p.longest_s), (double)p.complete_s};
        series line = {p.longest_s};
        store_each_summary(s, &last, add_to_series, &line);
        if (line.count)
            *MEM_PUSH(pops, *count) =
                (fleet_latest){mem_text(pop), last.until_s, line.points[line.count - 1].total};
        series_clear(&line);
    }
    store_servers_free(&servers);
    mem_sort(pops, *count, sizeof *pops, busiest_first);
    return pops;
}
