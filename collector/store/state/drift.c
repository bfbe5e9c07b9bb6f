#include "collector/store/state/drift.h"

#include <math.h>
#include <stdlib.h>

#include "collector/drift/drift.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"

enum {
    ROUND_SNAPSHOTS = 2000, /* after this many, a list ends at the next window */
    /* Under a day, so that no hour is needed before the round that made it has been stored. */
    ROUND_SPAN_S = 12 * HOUR_S,
    FIRST_LOOK_BACK_S = 15 * DAY_S,
    KEEP_ALERTS_S = 90 * DAY_S,
};

/* A POP's own rows have `whole` set and an empty `server`. */
#define WATCH_ARGUMENTS(pop, server) pop, !(server), (server) ? (server) : ""
#define OF_WATCH " pop = $1 AND whole = $2 AND server = $3 "
#define WATCHED_SERVERS                                                                      \
    " FROM servers v LEFT JOIN drift_watches w ON w.pop = v.pop AND whole = 0 AND server = " \
    "v.name "
#define ORPHAN_ALERTS                                                                  \
    " FROM drift_alerts a JOIN drift_watches w ON w.pop = a.pop AND w.server ="        \
    " coalesce(a.server, '') AND whole = CASE WHEN a.server IS NULL THEN 1 ELSE 0 END" \
    " WHERE resolved_s IS NULL AND length(state) = 0 "
/* $2 is the horizon, and $3 how far back a new server is read. */
#define READY                                                               \
    " s.repeated = 0 AND s.start_s >= coalesce(w.until_s, v.newest_s - $3)" \
    " AND s.start_s < v.newest_s AND s.start_s + s.length_s <= least($2, v.newest_s) "

void store_set_drift_layout(store *s, uint64_t layout)
{
    if ((uint64_t)sql_integer(s, "SELECT layout FROM drift_layout", "") == layout)
        return;
    sql_run(s, "DELETE FROM drift_layout", "");
    sql_run(s, "DELETE FROM drift_watches", "");
    sql_run(s, "DELETE FROM drift_hours", "");
    sql_run(s, "DELETE FROM drift_alerts WHERE resolved_s IS NULL", "");
    sql_run(s, "INSERT INTO drift_layout VALUES ($1)", "l", layout);
}

void store_list_drift_pops(store *s, double from_s, double to_s, text_list *pops)
{
    sql_rows rows =
        sql_query(s,
                  "SELECT v.pop" WATCHED_SERVERS
                  "WHERE v.newest_s > coalesce(w.until_s, 0) OR w.until_s BETWEEN $1 AND $2 UNION"
                  " SELECT pop FROM drift_alerts WHERE resolved_s IS NULL AND kind = 'agent'"
                  " UNION SELECT a.pop" ORPHAN_ALERTS,
                  "dd", from_s, to_s);
    sql_texts(rows, pops);
}

double store_drift_horizon_s(store *s, const char *pop, double overdue_s, double heard_after_s)
{
    int64_t horizon_s = sql_integer(
        s,
        "SELECT min(+newest_s) FROM servers v WHERE pop = $1 AND +newest_s > 0 AND (+heard_s > $3"
        " OR newest_s + (SELECT length_s FROM snapshots WHERE server_id = v.id"
        "  ORDER BY start_s DESC LIMIT 1) > $2)",
        "tdd", pop, overdue_s, heard_after_s);
    return horizon_s ? (double)horizon_s : INFINITY;
}

/* The start of the first window that is ready. A server's latest window may be held back as
 * incomplete for a long time, so it counts only if there is no other. */
static bool find_first(store *s, const char *pop, double horizon_s, int64_t *first_s)
{
    return sql_get(
        s,
        "SELECT first_s FROM (SELECT v.id, v.newest_s, (SELECT min(start_s) FROM snapshots s"
        "  WHERE server_id = v.id AND" READY ") AS first_s" WATCHED_SERVERS "WHERE v.pop = $1) AS f"
        " JOIN snapshots ON server_id = f.id AND start_s = first_s"
        " ORDER BY start_s + length_s = newest_s,"
        " CASE WHEN start_s + length_s = newest_s THEN -first_s ELSE first_s END LIMIT 1",
        "tdi>l", pop, horizon_s, FIRST_LOOK_BACK_S, first_s);
}

store_drift_snapshot *store_drift_snapshots(store *s, const char *pop, double horizon_s,
                                            size_t *count)
{
    store_drift_snapshot *list = NULL, next;
    int64_t start_s, last_s;
    *count = 0;
    if (!find_first(s, pop, horizon_s, &last_s))
        return NULL;
    sql_rows rows =
        sql_query(s,
                  "SELECT s.frame, v.newest_s, s.start_s" WATCHED_SERVERS "CROSS JOIN snapshots s"
                  " WHERE v.pop = $1 AND s.server_id = v.id AND" READY "AND s.start_s < $4"
                  " ORDER BY s.start_s, v.name, v.shard, s.stream, s.first",
                  "tdil", pop, horizon_s, FIRST_LOOK_BACK_S, last_s + ROUND_SPAN_S);
    while (sql_next(&rows, "lll", &next.frame, &next.newest_s, &start_s) &&
           (*count < ROUND_SNAPSHOTS || start_s == last_s)) {
        *MEM_PUSH(list, *count) = next;
        last_s = start_s;
    }
    sql_stop(&rows);
    return list;
}

void store_save_drift_state(store *s, const char *pop, const store_drift_blob *state)
{
    sql_run(s,
            "INSERT INTO drift_watches VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (pop, whole,"
            " server) DO UPDATE SET until_s = $4, state = $5, verdict = $6",
            "titlbt", WATCH_ARGUMENTS(pop, state->server), state->time_s, state->bytes.data,
            state->bytes.length, state->verdict);
}

void store_each_drift_state(store *s, const char *pop,
                            void (*visit)(void *context, const char *server, const buffer *state),
                            void *context)
{
    sql_rows rows = sql_query(
        s, "SELECT whole, server, state FROM drift_watches WHERE pop = $1 ORDER BY 1, 2", "t", pop);
    buffer state = {0};
    const char *server;
    for (int64_t whole; sql_next(&rows, "ltb", &whole, &server, &state); state.length = 0)
        visit(context, whole ? NULL : server, &state);
    buffer_free(&state);
}

#define WATCHED_UNTIL                                                                       \
    "(SELECT max(+newest_s) FROM servers v WHERE v.pop = w.pop AND (whole = 1 OR v.name = " \
    "server))"

void store_rewind_drift(store *s, const char *only_pop)
{
    sql_rows rows = sql_query(s,
                              "UPDATE drift_watches AS w SET state = $1, until_s = " WATCHED_UNTIL
                              " WHERE pop = coalesce($2, pop) AND until_s > " WATCHED_UNTIL
                              " RETURNING pop, whole, server, until_s",
                              "bt", "", (size_t)0, only_pop);
    const char *pop, *server;
    for (int64_t whole, until_s; sql_next(&rows, "tltl", &pop, &whole, &server, &until_s);)
        sql_run(s, "DELETE FROM drift_hours WHERE" OF_WATCH "AND start_s >= $4", "tltl", pop, whole,
                server, until_s);
}

json_t *store_list_orphan_alerts(store *s, const char *pop)
{
    return sql_documents(sql_query(s, "SELECT json" ORPHAN_ALERTS "AND a.pop = $1", "t", pop));
}

int64_t store_drift_until_s(store *s)
{
    return sql_integer(s, "SELECT max(until_s) FROM drift_watches", "");
}

int64_t store_count_drift_servers(store *s, const char *verdict, double since_s)
{
    return sql_integer(
        s, "SELECT count(*) FROM drift_watches WHERE whole = 0 AND verdict = $1 AND until_s >= $2",
        "td", verdict, since_s);
}

void store_save_drift_hour(store *s, const char *pop, const store_drift_blob *hour)
{
    sql_run(s,
            "INSERT INTO drift_hours VALUES ($1, $2, $3, $4, $5)"
            " ON CONFLICT (pop, whole, server, start_s) DO UPDATE SET record = $5",
            "titlb", WATCH_ARGUMENTS(pop, hour->server), hour->time_s, hour->bytes.data,
            hour->bytes.length);
    sql_run(s, "DELETE FROM drift_hours WHERE" OF_WATCH "AND start_s < $4", "titl",
            WATCH_ARGUMENTS(pop, hour->server), hour->time_s - DRIFT_MEMORY_S);
}

void store_read_drift_hour(store *s, const char *pop, const char *server, int64_t start_s,
                           buffer *out)
{
    sql_get(s, "SELECT record FROM drift_hours WHERE" OF_WATCH "AND start_s = $4", "titl>b",
            WATCH_ARGUMENTS(pop, server), start_s, out);
}

void store_expire_drift(store *s, const char *pop, double clock_s)
{
    /* It waits DRIFT_MEMORY_S, so that the server's alerts have time to resolve. */
    sql_rows rows = sql_query(
        s,
        "DELETE FROM drift_watches AS w WHERE until_s < $1 AND NOT EXISTS (SELECT 1 FROM servers v"
        " WHERE v.pop = w.pop AND (whole = 1 OR v.name = server)) RETURNING pop, whole, server",
        "d", clock_s - DRIFT_MEMORY_S);
    const char *its_pop, *server;
    for (int64_t whole; sql_next(&rows, "tlt", &its_pop, &whole, &server);)
        sql_run(s, "DELETE FROM drift_hours WHERE" OF_WATCH, "tlt", its_pop, whole, server);
    sql_run(s,
            "DELETE FROM drift_alerts WHERE pop = $1 AND resolved_s <"
            " (SELECT max(until_s) FROM drift_watches WHERE pop = $1) - $2",
            "ti", pop, KEEP_ALERTS_S);
}

void store_save_alert(store *s, const json_t *a)
{
    char *json = json_dumps(a, JSON_COMPACT | JSON_REAL_PRECISION(6));
    sql_run(s,
            "INSERT INTO drift_alerts VALUES ($1, $2, $3, $4, $5, $6, CASE WHEN $7 = 0 THEN $8 END,"
            " $9) ON CONFLICT (id) DO UPDATE SET class = $4, kind = $5, fired_s = $6,"
            " resolved_s = excluded.resolved_s, json = $9",
            "tttttdidt", alert_text(a, "id"), alert_text(a, "pop"), alert_text(a, "server"),
            alert_text(a, "class"), alert_text(a, "kind"),
            json_number_value(json_object_get(a, "time")), alert_is_firing(a),
            json_number_value(json_object_get(a, "resolved")), json);
    free(json);
}

#define FILTERED                                                                                 \
    " FROM drift_alerts a WHERE pop = coalesce($1, pop) AND ($2 IS NULL OR server = $2 OR"       \
    "  (server IS NULL AND EXISTS (SELECT 1 FROM servers v WHERE v.pop = a.pop AND name = $2)))" \
    " AND (resolved_s IS NULL OR resolved_s >= $3) AND fired_s < $4 AND id = coalesce($5, id)"   \
    " AND class = coalesce($6, class) AND kind = coalesce($7, kind) "
#define FILTER_ARGUMENTS(f) &(f)->which, (f)->id, (f)->class_name, (f)->kind
/* A statement for each state, so that firing alerts are found by the index. */
#define IN_STATE(f, select, order)                                                               \
    (const char *const[]){select FILTERED order, select FILTERED "AND resolved_s IS NULL" order, \
                          select FILTERED "AND resolved_s IS NOT NULL" order}[(f)->state]

alert_counts store_count_alerts(store *s, const alert_filter *filter)
{
    alert_counts counts = {0};
    sql_get(s, IN_STATE(filter, "SELECT count(*), count(*) - count(resolved_s)", ""), "qttt>ll",
            FILTER_ARGUMENTS(filter), &counts.total, &counts.firing);
    return counts;
}

json_t *store_list_alerts(store *s, const alert_filter *filter, int64_t limit)
{
    const char *text = IN_STATE(filter, "SELECT json",
                                " ORDER BY resolved_s IS NOT NULL, fired_s DESC, id LIMIT $8");
    return sql_documents(sql_query(s, text, "qtttl", FILTER_ARGUMENTS(filter), limit));
}
