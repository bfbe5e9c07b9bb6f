/* A SQLite store into PostgreSQL, in one transaction on each.
 *
 * SQLite's brings an older file up to date, and is rolled back. PostgreSQL's takes each table by
 * COPY, reads it back, and compares its rows with those that were sent. */
#include "collector/store/postgres/postgres.h"

#include <endian.h>
#include <unistd.h>
#include <xxhash.h>

enum { SEND_BYTES = 1 << 20 };

typedef struct {
    const char *name;
    buffer columns; /* with commas between */
    sql_type *types;
    size_t count;
} table;

/* The hashes are added, so that the order of the rows does not matter. */
typedef struct {
    int64_t rows;
    uint64_t hash;
} checksum;

/* The statements are built here, and a driver knows a statement by its address. So they are kept
 * until both stores are closed. */
typedef struct {
    store *from, *to;
    text_list statements;
} move;

/* Takes over `text`. */
static const char *keep(move *m, char *text)
{
    text_list_add(&m->statements, text);
    free(text);
    return m->statements.items[m->statements.count - 1];
}

static void describe(move *m, table *t)
{
    sql_rows rows =
        sql_query(m->to,
                  "SELECT quote_ident(attname), atttypid FROM pg_attribute WHERE attrelid"
                  " = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
                  "t", t->name);
    const char *name;
    for (int64_t oid; sql_next(&rows, "tl", &name, &oid);) {
        buffer_printf(&t->columns, "%s%s", t->count ? ", " : "", name);
        sql_type type = SQL_INTEGER;
        while (type < SQL_BYTES && postgres_type_of(type) != oid)
            type++;
        *MEM_PUSH(t->types, t->count) = type;
    }
}

/* Older frames do not say which window they belong to, and PostgreSQL partitions them by that. */
static const char frames_with_windows[] =
    "(SELECT id, bytes, coalesce(owner.start_s, 0) AS start_s,"
    " coalesce(owner.length_s, 0) AS length_s FROM frames LEFT JOIN"
    " (SELECT frame, start_s, length_s FROM snapshots UNION SELECT frame, start_s, length_s"
    "  FROM windows UNION SELECT frame, start_s, fine_s FROM hours) AS owner ON frame = id)";

/* Appends the cursor's row as COPY's binary format has it, and counts it. */
static void add_row(const table *t, const sql_rows *row, buffer *out, checksum *sum)
{
    size_t start = out->length;
    buffer_append(out, &(uint16_t){htobe16((uint16_t)t->count)}, 2);
    for (size_t i = 0; i < t->count; i++) {
        sql_value v = row->store->driver->column(row->cursor, (int)i, t->types[i]);
        size_t field = out->length;
        buffer_extend(out, 4);
        bool present = postgres_encode(&v, out);
        uint32_t length = htobe32(present ? (uint32_t)(out->length - field - 4) : UINT32_MAX);
        memcpy(out->data + field, &length, 4);
    }
    sum->rows++;
    sum->hash += XXH3_64bits(out->data + start, out->length - start);
}

static checksum send_table(move *m, const table *t)
{
    static const char header[19] = "PGCOPY\n\377\r\n";
    const char *source = strcmp(t->name, "frames") == 0 ? frames_with_windows : t->name;
    postgres_run(m->to, keep(m, mem_printf("COPY %s FROM STDIN (FORMAT binary)", t->name)), 0);
    PGconn *handle = postgres_handle(m->to);
    checksum sum = {0};
    if (!handle)
        return sum;
    PQsetnonblocking(handle, false);
    AUTO(buffer) data = {0};
    buffer_append(&data, header, sizeof header);
    sql_rows rows =
        sql_query(m->from, keep(m, mem_printf("SELECT %s FROM %s", t->columns.data, source)), "");
    for (bool more = true, sent = true; more && sent; data.length = 0) {
        while (data.length < SEND_BYTES && (more = sql_next(&rows, "")))
            add_row(t, &rows, &data, &sum);
        sent = PQputCopyData(handle, data.data, (int)data.length) == 1;
    }
    sql_stop(&rows);
    PQclear(postgres_await(m->to, PQputCopyEnd(handle, NULL) == 1, 0));
    return sum;
}

static checksum read_back(move *m, const table *t)
{
    checksum sum = {0};
    AUTO(buffer) data = {0};
    AUTO_FREE char *declare = mem_printf("DECLARE copied CURSOR FOR SELECT * FROM %s", t->name);
    const char *fetch = keep(m, mem_text("FETCH 200 FROM copied"));
    postgres_run(m->to, declare, 0);
    for (int64_t before = -1; sum.rows > before;) {
        before = sum.rows;
        for (sql_rows rows = sql_query(m->to, fetch, ""); sql_next(&rows, ""); data.length = 0)
            add_row(t, &rows, &data, &sum);
    }
    postgres_run(m->to, "CLOSE copied", 0);
    return sum;
}

/* New ids follow the highest that SQLite has given out. */
static void continue_ids(move *m, const char *name)
{
    if (!sql_integer(
            m->to, "SELECT 1 FROM pg_attribute WHERE attrelid = $1::regclass AND attidentity != ''",
            "t", name))
        return;
    const char *highest =
        keep(m, mem_printf("SELECT greatest(coalesce(max(id), 0), coalesce((SELECT"
                           " seq FROM sqlite_sequence WHERE name = $1), 0)) FROM %s",
                           name));
    sql_run(m->to, "SELECT setval(pg_get_serial_sequence($1, 'id'), $2 + 1, false)", "tl", name,
            sql_integer(m->from, highest, "t", name));
}

static bool move_table(move *m, const char *name, store_move_progress *progress, error *err)
{
    table t = {name};
    describe(m, &t);
    sql_run(m->to, keep(m, mem_printf("DELETE FROM %s", name)), "");
    checksum sent = send_table(m, &t), stored = read_back(m, &t);
    continue_ids(m, name);
    buffer_free(&t.columns);
    free(t.types);
    if (!store_ok(m->to, err) || !store_ok(m->from, err))
        return error_at(err, "nothing was moved: table %s", name);
    if (sent.rows != stored.rows || sent.hash != stored.hash)
        return error_set(err,
                         "nothing was moved: %s: table %s differs from what was sent. Check the "
                         "server's disk and memory",
                         m->to->name, name);
    progress->on_table(progress->context, name, sent.rows);
    return true;
}

/* The counter `version` rises with each change to a window. */
static bool check_target(move *m, bool *was_there, error *err)
{
    *was_there = store_counter(m->to, "identity") == store_counter(m->from, "identity");
    bool grew = store_counter(m->from, "version") + 1 > store_counter(m->to, "moved_version");
    bool has_data = sql_integer(m->to, "SELECT 1 FROM servers LIMIT 1", "");
    if (!store_ok(m->to, err) || !store_ok(m->from, err))
        return false;
    if (*was_there ? !grew : !has_data)
        return true;
    return error_set(err,
                     "%s: %s. Give an empty database; or, to add to this one, post the file's "
                     "snapshots to a collector of it",
                     m->to->name,
                     *was_there ? "the file was moved here, and has changed since"
                                : "it holds another store's data");
}

static bool move_tables(move *m, store_move_progress *progress, error *err)
{
    /* Windows come first, because they make the partitions. */
    AUTO(text_list) names = {0};
    sql_texts(sql_query(m->from,
                        "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'versions'"
                        " AND name NOT LIKE 'sqlite%' ORDER BY name != 'windows', name",
                        ""),
              &names);
    for (size_t i = 0; i < names.count; i++)
        if (!move_table(m, names.items[i], progress, err))
            return false;
    store_count(m->to, "moved_version", store_counter(m->from, "version") + 1);
    postgres_run(m->to, "ANALYZE frames, snapshots, windows, servers", 0);
    return store_ok(m->from, err) && store_commit(m->to, err);
}

bool store_move(const store_place *both, store_move_progress *progress, error *err)
{
    AUTO_FREE char *path = mem_printf("%s/" STORE_FILE, both->directory);
    if (access(path, F_OK) != 0)
        return error_set(err, "%s is not there. Give the --data-dir of a collector", path);
    move m = {store_connect(&sqlite_driver, both->directory, NULL, true, err)};
    if (m.from) {
        store_begin(m.from);
        store_migrate(m.from, store_schema);
    }
    m.to = m.from && store_ok(m.from, err) ? store_open(both, err) : NULL;
    if (m.to) {
        store_begin(m.to);
        postgres_run(m.to, "SET LOCAL idle_in_transaction_session_timeout = 0", 0);
    }
    bool ok = m.to && check_target(&m, &progress->was_there, err) &&
              (progress->was_there || move_tables(&m, progress, err));
    store_close(m.to);
    store_close(m.from); /* which rolls the migration back */
    text_list_free(&m.statements);
    return ok;
}
