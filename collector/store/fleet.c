#include "collector/store/fleet.h"

#include <stdlib.h>

#include "collector/store/sql.h"
#include "core/base/mem.h"

#define QUALITY_COLUMNS " recent_lines, recent_unreadable_lines, recent_bytes, recent_other_bytes "
#define QUALITY_FIELDS(q) &(q).lines, &(q).unreadable_lines, &(q).bytes, &(q).other_bytes

store_servers store_list_servers(store *s, const selection *which)
{
    store_servers list = {0};
    sql_rows rows = sql_query(
        s,
        "SELECT id, pop, name, shard, shards, rescanned_s, agent_version,"
        " (SELECT count(*) FROM doubted WHERE server_id = v.id)," QUALITY_COLUMNS "," CLOCK_COLUMNS
        " FROM servers v WHERE" OF_SERVERS "ORDER BY pop, name, shard, shards",
        "q", which);
    for (store_server v; sql_next(&rows, "lTTlldTldddd" CLOCK_TYPES, &v.id, &v.pop, &v.name,
                                  &v.shard, &v.shards, &v.rescanned_s, &v.agent_version, &v.doubted,
                                  QUALITY_FIELDS(v.quality), CLOCK_FIELDS(v.clock));)
        *MEM_PUSH(list.items, list.count) = v;
    return list;
}

void store_servers_free(store_servers *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->items[i].pop);
        free(list->items[i].name);
        free(list->items[i].agent_version);
    }
    free(list->items);
}

void store_follow_quality(store *s, int64_t server_id, const snapshot *head,
                          const log_quality *next)
{
    log_quality q = {0};
    int64_t start_s = 0;
    sql_get(s, "SELECT recent_start_s," QUALITY_COLUMNS "FROM servers WHERE id = $1", "l>ldddd",
            server_id, &start_s, QUALITY_FIELDS(q));
    quality_follow(&q, next, start_s == head->window_start_s);
    sql_run(s,
            "UPDATE servers SET (recent_start_s," QUALITY_COLUMNS
            ", agent_version) = ($2, $3, $4, $5, $6, $7) WHERE id = $1",
            "llddddt", server_id, head->window_start_s, q.lines, q.unreadable_lines, q.bytes,
            q.other_bytes, head->agent_version);
}

bool store_pops(store *s, text_list *names, error *err)
{
    sql_texts(sql_query(s, "SELECT DISTINCT pop FROM servers ORDER BY pop", ""), names);
    return store_ok(s, err);
}

#define SELECTED_WINDOWS \
    " FROM windows WHERE pop IN (SELECT pop FROM servers v WHERE" OF_SERVERS ") AND" IN_TIME

#define POP_IDS " (SELECT pop, min(id) AS id FROM servers v WHERE" OF_SERVERS "GROUP BY pop) AS v "
#define POP_ROWS(tables)                                                               \
    "SELECT v.id, length_s, start_s, length_s, servers, " SUMMARY_READ " FROM " tables \
    " WHERE w.pop = v.pop AND" IN_TIME "ORDER BY start_s, length_s DESC"

/* False if `visit` wants no more. */
static bool visit_rows(sql_rows rows, summary_row_fn *visit, void *context)
{
    summary_row row = {0};
    bool more = true;
    while (more && sql_next(&rows, "llllls", ROW_FIELDS(row)))
        more = visit(context, &row);
    sql_stop(&rows);
    buffer_free(&row.classes);
    return more;
}

void store_each_summary(store *s, const selection *which, summary_row_fn *visit, void *context)
{
    /* SQLite takes the first table first. For the whole fleet, that saves sorting the rows. */
    static const char of_one_pop[] = POP_ROWS(POP_IDS "CROSS JOIN windows w");
    static const char of_all_pops[] = POP_ROWS("windows w CROSS JOIN" POP_IDS);
    static const char of_one_server[] =
        "SELECT " SNAPSHOT_ROW " FROM servers v CROSS JOIN snapshots WHERE server_id = v.id AND"
        " repeated = 0 AND" OF_SERVERS "AND" IN_TIME "ORDER BY start_s, length_s DESC, from_s";
    if (which->server || !which->by_server) {
        const char *text = which->server ? of_one_server : which->pop ? of_one_pop : of_all_pops;
        visit_rows(sql_query(s, text, "q", which), visit, context);
        return;
    }
    /* Window by window, so that only the windows need sorting. */
    sql_rows windows =
        sql_query(s, "SELECT id" SELECTED_WINDOWS "ORDER BY start_s, length_s DESC", "q", which);
    static const char of_window[] =
        "SELECT " SNAPSHOT_ROW " FROM snapshots WHERE window_id = $1 AND repeated = 0";
    int64_t id;
    while (sql_next(&windows, "l", &id) &&
           visit_rows(sql_query(s, of_window, "l", id), visit, context))
        continue;
    sql_stop(&windows);
}

int64_t store_covered_s(store *s, const selection *which)
{
    return sql_integer(s,
                       "SELECT max(covered_s) FROM (SELECT sum(length_s) AS"
                       " covered_s" SELECTED_WINDOWS "GROUP BY pop) AS pops",
                       "q", which);
}

bool store_read_hits(store *s, const char *pop, const char *name, double *value)
{
    return sql_get(s, "SELECT shown FROM pop_counters WHERE pop = $1 AND name = $2", "tt>d", pop,
                   name, value);
}

void store_count_hits(store *s, const char *pop, const summary *was, const summary *is)
{
    summary change;
    for (size_t i = 0; i < SUMMARY_COUNT; i++)
        change.numbers[i] = is->numbers[i] - was->numbers[i];
    const summary_fields *more = &change.is;
    if (more->observed_requests != 0)
        sql_run(
            s,
            "INSERT INTO pop_counters VALUES ($1, 'hit_requests', $2, 0),"
            " ($1, 'miss_requests', $3, 0), ($1, 'hit_bytes', $4, 0), ($1, 'miss_bytes', $5, 0)"
            " ON CONFLICT (pop, name) DO UPDATE SET value = pop_counters.value + excluded.value",
            "tdddd", pop, more->observed_hit_requests,
            more->observed_requests - more->observed_hit_requests, more->observed_hit_bytes,
            more->observed_bytes - more->observed_hit_bytes);
}

void store_show_hits(store *s)
{
    sql_run(s, "UPDATE pop_counters SET shown = value WHERE shown < value", "");
}

store_totals store_read_totals(store *s)
{
    store_totals t = {0};
    sql_get(s,
            "SELECT (SELECT count(DISTINCT pop) FROM servers),"
            " (SELECT count(*) FROM (SELECT DISTINCT pop, name FROM servers) AS names),"
            " count(*), (SELECT min(start_s) FROM windows), sum(lines), sum(requests), sum(bytes)"
            " FROM windows",
            ">llllddd", &t.pops, &t.servers, &t.windows, &t.oldest_s, &t.lines, &t.requests,
            &t.bytes);
    return t;
}
