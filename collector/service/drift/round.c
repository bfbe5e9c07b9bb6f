#include "collector/service/drift/round.h"

#include <math.h>
#include <stdlib.h>
#include <zstd.h>

#include "collector/store/internal.h"
#include "core/base/mem.h"

enum {
    ROUND_SNAPSHOTS = 2000, /* after this many, it stops at the next window */
    /* Under a day, so that no hour is wanted back before the round that made it is stored. */
    ROUND_SPAN_S = 12 * RECORD_HOUR_S,
    FIRST_LOOK_BACK_S = 15 * RECORD_DAY_S,
    KEEP_ALERTS_S = 90 * RECORD_DAY_S,
    MOST_STATE_BYTES = 1 << 30,
};

/* A window whose snapshots leave more than this of it uncovered may have a part still to come. */
#define UNCOVERED_SHARE 0.02

/* `whole` marks the POP's own rows, whose `server` is empty. A released script never changes. */
const char *const drift_migrations[] = {
    "CREATE TABLE drift_layout (layout INTEGER NOT NULL);"
    "CREATE TABLE drift_watches (pop TEXT NOT NULL, whole INTEGER NOT NULL, server TEXT NOT NULL,"
    "  until_s INTEGER NOT NULL, state BLOB NOT NULL, UNIQUE (pop, whole, server));"
    "CREATE TABLE drift_hours (pop TEXT NOT NULL, whole INTEGER NOT NULL, server TEXT NOT NULL,"
    "  start_s INTEGER NOT NULL, record BLOB NOT NULL, UNIQUE (pop, whole, server, start_s));"
    "CREATE TABLE drift_alerts (id TEXT PRIMARY KEY, pop TEXT NOT NULL, server TEXT,"
    "  class TEXT NOT NULL, kind TEXT NOT NULL, fired_s INTEGER NOT NULL, resolved_s INTEGER,"
    "  json TEXT NOT NULL);"
    "CREATE INDEX drift_alerts_by_end ON drift_alerts (resolved_s);",
    NULL,
};

#define THE_WATCH " pop = ?1 AND whole = (?2 IS NULL) AND server = coalesce(?2, '') "
#define WATCH_VALUES " VALUES (?1, ?2 IS NULL, coalesce(?2, ''), ?3, ?4)"
#define WATCHED_SERVERS                                                                         \
    " FROM servers v LEFT JOIN drift_watches w ON w.pop = v.pop AND w.whole = 0 AND w.server =" \
    " v.name "
/* ?1 is the POP, ?2 the horizon and ?3 how far back a new server is read. */
#define READY                                            \
    " s.start_s >= coalesce(w.until_s, v.newest_s - ?3)" \
    " AND s.start_s < v.newest_s AND s.start_s + s.length_s <= min(?2, v.newest_s) "

bool drift_check_layout(sql *db, error *err)
{
    int64_t layout = (int64_t)drift_layout();
    if (sql_integer(db, "SELECT layout FROM drift_layout", "") == layout)
        return sql_ok(db, err);
    sql_begin(db);
    /* One that is still true is found again. */
    sql_script(db, "DELETE FROM drift_layout; DELETE FROM drift_watches; DELETE FROM drift_hours;"
                   "DELETE FROM drift_alerts WHERE resolved_s IS NULL");
    sql_run(db, "INSERT INTO drift_layout VALUES (?1)", "l", layout);
    return sql_commit(db, err);
}

void drift_list_pops(sql *db, const drift_settings *settings, double clock_s, text_list *pops)
{
    sqlite3_stmt *rows = sql_query(db,
                                   "SELECT DISTINCT v.pop" WATCHED_SERVERS
                                   "WHERE v.newest_s > coalesce(w.until_s, 0) OR w.until_s BETWEEN"
                                   " ?1 AND ?2 UNION SELECT pop FROM drift_alerts WHERE resolved_s"
                                   " IS NULL AND kind = 'agent'",
                                   "dd", clock_s - DRIFT_MEMORY_S, clock_s - settings->silence_s);
    while (sql_row(db, rows))
        text_list_add(pops, sql_text(rows, 0));
}

typedef struct {
    drift_round *round;
    store *reader;
    drift *drift;
    snapshot **parts; /* of one server's window */
    size_t part_count;
    bool whole; /* no more parts of that will come */
} pass;

static drift_blob blob_of(const char *server, double time_s, const void *bytes, size_t length)
{
    drift_blob blob = {server ? mem_text(server) : NULL, time_s};
    buffer_append(&blob.bytes, bytes, length);
    return blob;
}

static void keep_hour(void *context, const char *server, int64_t start_s, const buffer *hour)
{
    drift_round *r = ((pass *)context)->round;
    *MEM_PUSH(r->hours, r->hour_count) = blob_of(server, (double)start_s, hour->data, hour->length);
}

static void find_hour(void *context, const char *server, int64_t start_s, buffer *out)
{
    const pass *p = context;
    sqlite3_stmt *row = sql_query(
        p->reader->db, "SELECT record FROM drift_hours WHERE" THE_WATCH "AND start_s = ?3", "ttl",
        p->round->pop, server, start_s);
    while (sql_row(p->reader->db, row))
        if (sqlite3_column_bytes(row, 0))
            buffer_append(out, sqlite3_column_blob(row, 0), (size_t)sqlite3_column_bytes(row, 0));
}

static void on_alert(void *context, const alert *a, drift_event event)
{
    drift_round *r = ((pass *)context)->round;
    json_t *json = alert_json(a);
    if (event != DRIFT_UPDATED)
        json_array_append(r->events, json);
    json_object_set_new(r->alerts, alert_text(json, "id"), json);
}

static double reached_s(void *context, const char *server)
{
    const pass *p = context;
    int64_t newest_s =
        sql_integer(p->reader->db,
                    server ? "SELECT iif(max(heard_s) > ?3, -1, max(newest_s)) FROM servers"
                             " WHERE pop = ?1 AND name = ?2"
                           : "SELECT iif(max(heard_s) > ?3, -1, max(newest_s)) FROM servers"
                             " WHERE pop = ?1",
                    "ttd", p->round->pop, server, p->round->heard_after_s);
    return newest_s < 0 ? INFINITY : (double)newest_s;
}

static void keep_state(void *context, const char *server, double until_s, const buffer *state)
{
    drift_round *r = context;
    size_t room = ZSTD_compressBound(state->length);
    char *packed = mem_array(room, 1);
    size_t length = ZSTD_compress(packed, room, state->data, state->length, 1);
    *MEM_PUSH(r->states, r->state_count) =
        blob_of(server, until_s, packed, ZSTD_isError(length) ? 0 : length);
    free(packed);
}

/* A state that does not load is left out, and that server starts afresh. */
static void load_states(pass *p)
{
    sqlite3_stmt *rows =
        sql_query(p->reader->db,
                  "SELECT whole, server, state FROM drift_watches WHERE pop = ?1 ORDER BY 1, 2",
                  "t", p->round->pop);
    while (sql_row(p->reader->db, rows)) {
        const void *packed = sqlite3_column_blob(rows, 2);
        size_t packed_length = (size_t)sqlite3_column_bytes(rows, 2);
        unsigned long long length = ZSTD_getFrameContentSize(packed, packed_length);
        if (length > MOST_STATE_BYTES)
            continue;
        char *state = mem_array(length, 1);
        if (ZSTD_decompress(state, length, packed, packed_length) == length)
            drift_load(p->drift, sqlite3_column_int(rows, 0) ? NULL : sql_text(rows, 1), state,
                       length);
        free(state);
    }
}

/* A window is judged when every server has sent it, but for those that are overdue. */
static double find_horizon_s(const drift_round *r, sql *db)
{
    int64_t horizon_s = sql_integer(
        db,
        "SELECT min(newest_s) FROM servers v WHERE pop = ?1 AND newest_s > 0 AND (heard_s > ?3 OR"
        " newest_s + (SELECT length_s FROM snapshots WHERE server_id = v.id"
        "  ORDER BY start_s DESC LIMIT 1) > ?2)",
        "tdd", r->pop, r->clock_s - r->settings.silence_s, r->heard_after_s);
    return horizon_s ? (double)horizon_s : INFINITY;
}

static void hand_over(pass *p)
{
    for (size_t i = 0; i < p->part_count; i++)
        if (p->whole)
            drift_add(p->drift, p->parts[i]);
        else
            snapshot_free(p->parts[i]);
    free(p->parts);
    p->parts = NULL;
    p->part_count = 0;
    p->whole = false;
}

static void take(pass *p, snapshot *s, int64_t newest_s)
{
    const snapshot *last = p->part_count ? p->parts[0] : NULL;
    if (last && (last->window_start_s != s->window_start_s || strcmp(last->server, s->server) != 0))
        hand_over(p);
    int64_t end_s = s->window_start_s + s->window_s;
    p->whole |= newest_s > end_s ||
                (double)end_s - (double)s->until_us / 1e6 <= UNCOVERED_SHARE * (double)s->window_s;
    *MEM_PUSH(p->parts, p->part_count) = s;
}

/* The start of the first window that is ready, or NAN. A server's latest window may be held back as
 * not whole for a long time, so it counts only if there is no other. */
static double find_first_s(const drift_round *r, sql *db, double horizon_s)
{
    sqlite3_stmt *row = sql_query(
        db,
        "SELECT first_s FROM (SELECT v.id, v.newest_s, (SELECT min(start_s) FROM snapshots s"
        "  WHERE server_id = v.id AND" READY ") AS first_s" WATCHED_SERVERS "WHERE v.pop = ?1) f"
        " JOIN snapshots ON server_id = f.id AND start_s = first_s"
        " ORDER BY start_s + length_s = newest_s, iif(start_s + length_s = newest_s, -1, 1) * "
        "first_s"
        " LIMIT 1",
        "tdi", r->pop, horizon_s, FIRST_LOOK_BACK_S);
    double first_s = sql_row(db, row) ? sqlite3_column_double(row, 0) : NAN;
    sql_stop(row);
    return first_s;
}

static bool show_snapshots(pass *p, double horizon_s, double first_s, error *err)
{
    sql *db = p->reader->db;
    sqlite3_stmt *rows =
        sql_query(db,
                  "SELECT s.frame, s.start_s, v.newest_s" WATCHED_SERVERS "CROSS JOIN snapshots s"
                  " ON s.server_id = v.id AND" READY "AND s.start_s < ?4 WHERE v.pop = ?1"
                  " ORDER BY s.start_s, v.name, v.shard, s.stream, s.first",
                  "tdid", p->round->pop, horizon_s, FIRST_LOOK_BACK_S, first_s + ROUND_SPAN_S);
    int64_t start_s = INT64_MIN;
    for (size_t count = 0; !store_expired(p->reader) && sql_row(db, rows); count++) {
        if (count >= ROUND_SNAPSHOTS && sqlite3_column_int64(rows, 1) != start_s)
            break;
        start_s = sqlite3_column_int64(rows, 1);
        /* The store itself reports a damaged frame, and sets it aside. */
        snapshot *s = store_decode_frame(p->reader, sqlite3_column_int64(rows, 0), err);
        if (s)
            take(p, s, sqlite3_column_int64(rows, 2));
    }
    sql_stop(rows);
    hand_over(p);
    drift_judge(p->drift);
    return !store_expired(p->reader) || error_set(err, "the collector is stopping");
}

bool drift_round_work(void *round, store *reader, error *err)
{
    drift_round *r = round;
    r->alerts = json_object();
    r->events = json_array();
    double horizon_s = find_horizon_s(r, reader->db);
    double first_s = find_first_s(r, reader->db, horizon_s);
    if (isnan(first_s) && !r->tick)
        return sql_ok(reader->db, err);
    pass p = {r, reader};
    p.drift = drift_new(r->pop, &r->settings,
                        &(drift_hooks){&p, keep_hour, find_hour, on_alert, reached_s});
    load_states(&p);
    bool ok = isnan(first_s) || show_snapshots(&p, horizon_s, first_s, err);
    r->counts = *drift_count(p.drift);
    r->more = r->counts.all > 0;
    if (r->clock_s > 0)
        drift_tick(p.drift, r->clock_s);
    drift_save(p.drift, keep_state, r);
    drift_free(p.drift);
    return ok && sql_ok(reader->db, err);
}

static void store_alert(const json_t *a, sql *db)
{
    char *json = json_dumps(a, JSON_COMPACT | JSON_REAL_PRECISION(6));
    sql_run(db,
            "REPLACE INTO drift_alerts VALUES (?1, ?2, ?3, ?4, ?5, json_extract(?6, '$.time'),"
            " json_extract(?6, '$.resolved'), ?6)",
            "tttttt", alert_text(a, "id"), alert_text(a, "pop"), alert_text(a, "server"),
            alert_text(a, "class"), alert_text(a, "kind"), json);
    free(json);
}

/* A server's rows go when the store has forgotten it, and its alerts have had time to resolve. */
static void forget(const drift_round *r, sql *db)
{
    sqlite3_stmt *rows = sql_query(
        db,
        "DELETE FROM drift_watches AS w WHERE until_s < ?1 AND NOT EXISTS (SELECT 1 FROM servers v"
        " WHERE v.pop = w.pop AND (w.whole OR v.name = w.server)) RETURNING pop, whole, server",
        "d", r->clock_s - DRIFT_MEMORY_S);
    while (sql_row(db, rows))
        sql_run(db, "DELETE FROM drift_hours WHERE" THE_WATCH, "tt", sql_text(rows, 0),
                sqlite3_column_int(rows, 1) ? NULL : sql_text(rows, 2));
    sql_run(db,
            "DELETE FROM drift_alerts WHERE pop = ?1 AND resolved_s <"
            " (SELECT max(until_s) FROM drift_watches WHERE pop = ?1) - ?2",
            "ti", r->pop, KEEP_ALERTS_S);
}

void drift_round_store(const drift_round *r, sql *db)
{
    for (const drift_blob *b = r->hours; b && b < r->hours + r->hour_count; b++) {
        sql_run(db, "REPLACE INTO drift_hours" WATCH_VALUES, "ttdb", r->pop, b->server, b->time_s,
                b->bytes.data, b->bytes.length);
        sql_run(db, "DELETE FROM drift_hours WHERE" THE_WATCH "AND start_s < ?3", "ttd", r->pop,
                b->server, b->time_s - DRIFT_MEMORY_S);
    }
    for (const drift_blob *b = r->states; b && b < r->states + r->state_count; b++)
        sql_run(db, "REPLACE INTO drift_watches" WATCH_VALUES, "ttdb", r->pop, b->server, b->time_s,
                b->bytes.data, b->bytes.length);
    for (void *at = json_object_iter(r->alerts); at; at = json_object_iter_next(r->alerts, at))
        store_alert(json_object_iter_value(at), db);
    if (r->hour_count)
        forget(r, db);
}

static void free_blobs(drift_blob *blobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(blobs[i].server);
        buffer_free(&blobs[i].bytes);
    }
    free(blobs);
}

void drift_round_clear(drift_round *r)
{
    free_blobs(r->hours, r->hour_count);
    free_blobs(r->states, r->state_count);
    json_decref(r->alerts);
    json_decref(r->events);
    free(r->pop);
    *r = (drift_round){0};
}
