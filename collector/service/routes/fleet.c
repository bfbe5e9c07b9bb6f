/* The fleet at a glance, from the summaries alone: /v1/pops, /v1/servers and /v1/series. */
#include <math.h>
#include <stdlib.h>

#include "collector/report/fleet.h"
#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { SERIES_POINTS = 600, SERIES_MAX_POINTS = 20000 };

typedef struct {
    const char *pop, *server;
    double since_s, until_s, last_s, step_s;
} glance;

#define AT(field) offsetof(glance, field)

static const option_spec glance_options[] = {
    {"pop", OPTION_TEXT, AT(pop)},
    {"server", OPTION_TEXT, AT(server)},
    {"since", OPTION_TIME, AT(since_s)},
    {"until", OPTION_TIME, AT(until_s)},
    {"last", OPTION_DURATION, AT(last_s), .min = 1, .max = 1e10},
    {"step", OPTION_DURATION, AT(step_s), .min = 1, .max = 1e10},
    {NULL},
};

/* Every query here takes ?1 the POP or NULL, ?2 the server or NULL, ?3 since and ?4 until. */
#define GLANCE_TYPES "ttdd"
#define GLANCE_ARGUMENTS(g) (g)->pop, (g)->server, (g)->since_s, (g)->until_s
#define THE_SERVERS " v.pop = coalesce(?1, v.pop) AND v.name = coalesce(?2, v.name) "
#define THE_TIME " start_s < ?4 AND start_s + length_s > ?3 "
#define THE_WINDOWS \
    " FROM windows WHERE pop IN (SELECT pop FROM servers v WHERE" THE_SERVERS ") AND" THE_TIME
#define THE_SNAPSHOTS \
    " FROM servers v CROSS JOIN snapshots ON server_id = v.id WHERE" THE_SERVERS "AND" THE_TIME

/* An object of a row's first `named` columns as they are, and then of a summary. */
static json_t *entry_json(sqlite3_stmt *row, int named, summary sums)
{
    json_t *object = json_object();
    for (int i = 0; i < named; i++) {
        int type = sqlite3_column_type(row, i);
        json_object_set_new(object, sqlite3_column_name(row, i),
                            type == SQLITE_TEXT   ? report_text(sql_text(row, i))
                            : type == SQLITE_NULL ? json_null()
                                                  : report_number(sqlite3_column_double(row, i)));
    }
    summary_to_json(&sums, object);
    return object;
}

/* Of rows whose summary follows their named columns. */
static json_t *rows_json(store *s, sqlite3_stmt *rows, int named, size_t most)
{
    json_t *list = json_array();
    while (json_array_size(list) < most && sql_row(s->db, rows))
        json_array_append_new(list, entry_json(rows, named, summary_read(rows, named)));
    sql_stop(rows);
    return list;
}

static bool list_pops(store *s, const glance *g, json_t *out, error *err)
{
    if (g->server)
        return error_usage(err, "a POP's summary has all its servers. Ask /v1/servers for one");
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT pop, v.servers, last_heard, newest, coalesce(windows, 0) AS "
        "windows, " SUMMARY_COLUMNS
        " FROM (SELECT pop, count(DISTINCT name) AS servers, round(max(heard_s)) AS last_heard,"
        "  nullif(max(newest_s), 0) AS newest FROM servers v WHERE" THE_SERVERS "GROUP BY pop) v"
        " LEFT JOIN (SELECT pop, count(*) AS windows, " SUMMARY_OVER_TIME THE_WINDOWS
        "  GROUP BY pop) USING (pop) ORDER BY pop",
        GLANCE_TYPES, GLANCE_ARGUMENTS(g));
    json_object_set_new(out, "pops", rows_json(s, rows, 5, SIZE_MAX));
    return true;
}

typedef struct {
    int64_t windows, last_window;
    summary sums;
} server_sum;

/* By server id. A window's rows lie together on disk and a server's do not, so they are read by
 * window, and added up here to spare SQLite a sort. */
static server_sum *sum_servers(store *s, const glance *g, size_t ids)
{
    server_sum *all = mem_array(ids, sizeof *all);
    sqlite3_stmt *rows =
        sql_query(s->db,
                  "SELECT server_id, window_id, " SUMMARY_COLUMNS " FROM snapshots WHERE"
                  " window_id IN (SELECT id" THE_WINDOWS ") AND +server_id < ?5 ORDER BY window_id",
                  GLANCE_TYPES "l", GLANCE_ARGUMENTS(g), (int64_t)ids);
    while (sql_row(s->db, rows)) {
        server_sum *own = &all[sqlite3_column_int64(rows, 0)];
        summary more = summary_read(rows, 2);
        more.is.cache_bytes = fmax(more.is.cache_bytes, own->sums.is.cache_bytes);
        summary_add_later(&own->sums, &more);
        own->windows += own->last_window != sqlite3_column_int64(rows, 1);
        own->last_window = sqlite3_column_int64(rows, 1);
    }
    return all;
}

static bool list_servers(store *s, const glance *g, json_t *out, error *err)
{
    (void)err;
    enum { NAMED = 8 };
    server_sum *all =
        sum_servers(s, g, (size_t)sql_integer(s->db, "SELECT max(id) FROM servers", "") + 1);
    json_t *list = json_array();
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT pop, name AS server, shard, shards, round(heard_s) AS last_heard,"
        " nullif(newest_s, 0) AS newest, iif(said_s > newest_s, round(said_s - heard_s), NULL) AS"
        " clock_ahead_s, max(0, ?3 - nullif(newest_s, 0)) AS behind_s, id"
        " FROM servers v WHERE" THE_SERVERS "ORDER BY pop, name, shard, shards",
        "ttl", g->pop, g->server, store_newest_s(s));
    while (sql_row(s->db, rows)) {
        const server_sum *own = &all[sqlite3_column_int64(rows, NAMED)];
        json_t *entry = entry_json(rows, NAMED, own->sums);
        json_object_set_new(entry, "windows", json_integer(own->windows));
        json_array_append_new(list, entry);
    }
    json_object_set_new(out, "servers", list);
    free(all);
    return true;
}

/* The shortest round step that gives a chart few enough points. */
static int64_t step_for(double span_s)
{
    static const int64_t steps[] = {1, 5, 10, 30, 60, 300, 900, 1800, HOUR_S, 6 * HOUR_S, DAY_S};
    size_t i = 0;
    while (i + 1 < COUNT_OF(steps) && span_s > (double)steps[i] * SERIES_POINTS)
        i++;
    return steps[i];
}

/* First over time within each cache, and then over the caches. ?5 is the step. */
#define SERIES(cache, servers, from)                                                               \
    "SELECT time, max(max(seconds), ?5) AS seconds, sum(servers) AS servers, " SUMMARY_OVER_CACHES \
    " FROM (SELECT start_s / ?5 * ?5 AS time, max(length_s) AS seconds, " servers                  \
    " AS servers, " SUMMARY_OVER_TIME from "GROUP BY time, " cache ") GROUP BY time ORDER BY time"

static bool list_series(store *s, const glance *g, json_t *out, error *err)
{
    int64_t step_s = (int64_t)g->step_s;
    if (!step_s)
        step_s = step_for((double)sql_integer(
            s->db,
            "SELECT max(span_s) FROM (SELECT sum(length_s) AS span_s" THE_WINDOWS "GROUP BY pop)",
            GLANCE_TYPES, GLANCE_ARGUMENTS(g)));
    sqlite3_stmt *rows = sql_query(s->db,
                                   g->server ? SERIES("server_id", "1", THE_SNAPSHOTS)
                                             : SERIES("pop", "max(servers)", THE_WINDOWS),
                                   GLANCE_TYPES "l", GLANCE_ARGUMENTS(g), step_s);
    json_t *points = rows_json(s, rows, 3, SERIES_MAX_POINTS + 1);
    json_object_set_new(out, "step_s", json_integer(step_s));
    json_object_set_new(out, "points", points);
    return json_array_size(points) <= SERIES_MAX_POINTS ||
           error_set(err, "a series has at most %d points. Give a longer step or a shorter time",
                     SERIES_MAX_POINTS);
}

typedef struct {
    const char *path;
    bool (*list)(store *s, const glance *g, json_t *out, error *err);
    const char *last; /* by default */
} listing;

static const listing listings[] = {
    {"/v1/pops", list_pops, "1h"},
    {"/v1/servers", list_servers, "1h"},
    {"/v1/series", list_series, "1d"},
};

static json_t *answer(void *context, const http_request *request, store *reader, error *err)
{
    const listing *chosen = context;
    glance g = {0};
    option_set *set = options_new();
    options_add(set, "", glance_options, &g);
    options_default(set, "last", chosen->last);
    bool ok = http_request_options(request, set, err);
    if (!options_given(set, "since"))
        g.since_s = fmax(0, (g.until_s ? g.until_s : (double)store_newest_s(reader)) - g.last_s);
    if (!g.until_s)
        g.until_s = options_given(set, "since") ? INFINITY : (double)store_believed_s(reader);
    json_t *out =
        json_pack("{soso}", "since", report_number(g.since_s), "until", report_number(g.until_s));
    ok = ok && chosen->list(reader, &g, out, err) && sql_ok(reader->db, err);
    options_free(set);
    if (!ok)
        json_decref(out);
    return ok ? out : NULL;
}

static void on_glance(void *s, http_request *request)
{
    const listing *chosen = listings;
    while (strcmp(chosen->path, http_request_path(request)) != 0)
        chosen++;
    service_answer_in(s, SERVICE_GLANCE, request, answer, (void *)chosen);
}

static const http_route routes[] = {
    {"GET", "/v1/pops", on_glance},
    {"GET", "/v1/servers", on_glance},
    {"GET", "/v1/series", on_glance},
    {NULL},
};

const service_module fleet_module = {"fleet", .routes = routes};
