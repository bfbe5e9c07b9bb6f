#include "collector/store/fleet.h"

#include <stdlib.h>

#include "collector/store/sql.h"
#include "core/base/mem.h"

store_servers store_list_servers(store *s, const selection *which)
{
    store_servers list = {0};
    sql_rows rows =
        sql_query(s,
                  "SELECT id, pop, name, shard, shards, heard_s, newest_s, said_s"
                  " FROM servers v WHERE" OF_SERVERS "ORDER BY pop, name, shard, shards",
                  "q", which);
    for (store_server v; sql_next(&rows, "lTTlldll", &v.id, &v.pop, &v.name, &v.shard, &v.shards,
                                  &v.heard_s, &v.newest_s, &v.said_s);)
        *MEM_PUSH(list.items, list.count) = v;
    return list;
}

void store_servers_free(store_servers *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->items[i].pop);
        free(list->items[i].name);
    }
    free(list->items);
}

bool store_pops(store *s, text_list *names, error *err)
{
    sql_texts(sql_query(s, "SELECT DISTINCT pop FROM servers ORDER BY pop", ""), names);
    return store_ok(s, err);
}

#define SELECTED_WINDOWS \
    " FROM windows WHERE pop IN (SELECT pop FROM servers v WHERE" OF_SERVERS ") AND" IN_TIME
#define BY_STEP " ORDER BY start_s / $5, v.id, start_s, length_s"

void store_each_summary(store *s, const selection *which, int64_t step_s, summary_row_fn *visit,
                        void *context)
{
    static const char of_pops[] =
        "SELECT v.id, start_s, length_s, servers, " SUMMARY_COLUMNS " FROM (SELECT pop, min(id) AS"
        " id FROM servers v WHERE" OF_SERVERS "GROUP BY pop) AS v CROSS JOIN windows w"
        " WHERE w.pop = v.pop AND" IN_TIME BY_STEP;
    static const char of_one_server[] =
        "SELECT v.id, start_s, length_s, 1, " SUMMARY_COLUMNS " FROM servers v CROSS JOIN snapshots"
        " WHERE server_id = v.id AND" OF_SERVERS "AND" IN_TIME BY_STEP;
    /* A window's rows lie together on disk, so this order needs no sort. */
    static const char of_servers[] =
        "SELECT server_id, start_s, length_s, 1, " SUMMARY_COLUMNS " FROM snapshots"
        " WHERE window_id IN (SELECT id" SELECTED_WINDOWS ") ORDER BY window_id";
    const char *text = which->by_server ? of_servers : of_pops;
    sql_rows rows = sql_query(s, which->server ? of_one_server : text, "ql", which, step_s);
    summary_row r;
    while (sql_next(&rows, "lllls", &r.cache, &r.start_s, &r.length_s, &r.servers, &r.sums) &&
           visit(context, &r))
        continue;
    sql_stop(&rows);
}

int64_t store_covered_s(store *s, const selection *which)
{
    return sql_integer(s,
                       "SELECT max(covered_s) FROM (SELECT sum(length_s) AS"
                       " covered_s" SELECTED_WINDOWS "GROUP BY pop) AS pops",
                       "q", which);
}

size_t store_newest_windows(store *s, store_pop_window *out, size_t most)
{
    sql_rows rows = sql_query(
        s,
        "SELECT pop, start_s + length_s, servers, " SUMMARY_COLUMNS " FROM windows WHERE id IN"
        " (SELECT (SELECT id FROM windows w WHERE w.pop = v.pop AND start_s < v.newest_s AND"
        "   merged_version > 0 ORDER BY start_s DESC LIMIT 1)"
        "  FROM (SELECT pop, max(newest_s) AS newest_s FROM servers GROUP BY pop) AS v)"
        " ORDER BY bytes DESC LIMIT $1",
        "l", (int64_t)most);
    size_t count = 0;
    for (store_pop_window w; sql_next(&rows, "Tdds", &w.pop, &w.end_s, &w.servers, &w.sums);)
        out[count++] = w;
    return count;
}

store_totals store_read_totals(store *s)
{
    store_totals t = {0};
    sql_get(s,
            "SELECT (SELECT count(DISTINCT pop) FROM servers),"
            " (SELECT count(*) FROM (SELECT DISTINCT pop, name FROM servers) AS names),"
            " count(*), min(start_s), sum(lines), sum(requests), sum(bytes) FROM windows",
            ">llllddd", &t.pops, &t.servers, &t.windows, &t.oldest_s, &t.lines, &t.requests,
            &t.bytes);
    return t;
}
