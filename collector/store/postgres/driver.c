/* The store in a PostgreSQL database, which any number of collectors may share.
 *
 * Their writing transactions take turns, by one advisory lock, so the code above the driver sees
 * what it sees with SQLite. Decoding, merging and queries are outside those, and run side by side.
 */
#include "collector/store/postgres/postgres.h"

#include "core/base/clock.h"
#include "core/base/random.h"

enum { DROP_EVERY_S = 1, DROP_RETRY_S = 10 };

typedef struct postgres_cursor {
    struct postgres_cursor *next;
    PGresult *result;
    int row;
} cursor;

/* Gives the statement's name, and prepares it if this session has not. */
static bool prepare(store *s, const char *text, const sql_value *arguments, size_t count,
                    char name[static 24])
{
    postgres_connection *c = s->connection;
    size_t number = 0;
    while (number < c->prepared_count && c->prepared[number] != text)
        number++;
    snprintf(name, 24, "s%zu", number);
    if (number < c->prepared_count)
        return true;
    AUTO_FREE Oid *types = mem_array(count, sizeof *types);
    for (size_t i = 0; i < count; i++)
        types[i] = postgres_type_of(arguments[i].type);
    int sent = PQsendPrepare(c->handle, name, text, (int)count, types);
    PQclear(postgres_await(s, sent, POSTGRES_PATIENCE_S));
    if (!s->failure.kind)
        *MEM_PUSH(c->prepared, c->prepared_count) = text;
    return !s->failure.kind;
}

static int send_arguments(PGconn *handle, const char *name, const sql_value *arguments,
                          size_t count)
{
    AUTO(buffer) bytes = {0};
    const char *values[SQL_MOST_ARGUMENTS];
    int lengths[SQL_MOST_ARGUMENTS], binary[SQL_MOST_ARGUMENTS];
    for (size_t i = 0; i < count; i++) {
        size_t start = bytes.length;
        lengths[i] = postgres_encode(&arguments[i], &bytes) ? (int)(bytes.length - start) : -1;
        binary[i] = true;
    }
    const char *next = buffer_extend(&bytes, 0) - bytes.length;
    for (size_t i = 0; i < count; i++) {
        values[i] = lengths[i] < 0 ? NULL : next;
        next += MAX(lengths[i], 0);
    }
    return PQsendQueryPrepared(handle, name, (int)count, values, lengths, binary, true);
}

static void *execute(store *s, const char *text, const sql_value *arguments, size_t count)
{
    postgres_connection *c = s->connection;
    char name[24];
    if (!postgres_handle(s) || !prepare(s, text, arguments, count, name))
        return NULL;
    double patience_s = s->writer ? POSTGRES_PATIENCE_S : 0; /* a reader's job has its own limit */
    PGresult *result =
        postgres_await(s, send_arguments(c->handle, name, arguments, count), patience_s);
    if (!result)
        return NULL;
    /* This is how the server answers the COMMIT of a transaction that has failed. */
    if (strcmp(PQcmdStatus(result), "ROLLBACK") == 0)
        error_set(&s->failure, "%s: a transaction failed. Check the server's log", s->name);
    return c->cursors = MEM_NEW(cursor, c->cursors, result, -1);
}

static bool next_row(store *s, void *open)
{
    (void)s;
    cursor *c = open;
    return ++c->row < PQntuples(c->result);
}

static sql_value column(void *open, int index, sql_type type)
{
    const cursor *c = open;
    return postgres_decode(c->result, c->row, index, type);
}

static int64_t finish(store *s, void *open)
{
    cursor *done = open, **link = &((postgres_connection *)s->connection)->cursors;
    while (*link != done)
        link = &(*link)->next;
    *link = done->next;
    int64_t changed = strtoll(PQcmdTuples(done->result), NULL, 10);
    PQclear(done->result);
    free(done);
    return changed;
}

#define BEGIN_WRITING "BEGIN ISOLATION LEVEL READ COMMITTED;"
#define TAKE_WRITE_LOCK "SELECT pg_advisory_xact_lock(" WRITE_LOCK ", 0);"

/* A reader's lock comes before its snapshot, so no partition that it can see is dropped. A
 * collector that is starting waits for its turn however long the others write or migrate. */
static void begin(store *s)
{
    postgres_connection *c = s->connection;
    if (!s->writer)
        postgres_run(s,
                     "BEGIN ISOLATION LEVEL REPEATABLE READ; LOCK ONLY frames IN ACCESS SHARE MODE",
                     POSTGRES_PATIENCE_S);
    else if (c->has_checked_in)
        postgres_run(s, BEGIN_WRITING TAKE_WRITE_LOCK, POSTGRES_PATIENCE_S);
    else
        postgres_run(s,
                     BEGIN_WRITING "SET LOCAL lock_timeout = 0;" TAKE_WRITE_LOCK
                                   "SET LOCAL lock_timeout = " LOCK_TIMEOUT,
                     0);
    /* Even if that failed: what follows must not connect again and run outside a transaction. */
    c->in_transaction = true;
}

static void rollback(store *s)
{
    postgres_connection *c = s->connection;
    while (c->cursors)
        finish(s, c->cursors);
    s->failure.kind = ERROR_NONE;
    if (c->handle && c->in_transaction)
        postgres_run(s, "ROLLBACK", POSTGRES_PATIENCE_S);
    c->in_transaction = false;
}

/* is_ours() reads the two settings. */
static void check_in(store *s)
{
    postgres_connection *c = s->connection;
    c->has_checked_in = true;
    if (postgres_handle(s) && !s->sharing.collectors)
        sql_run(s,
                "SELECT pg_advisory_lock_shared(" MEMBER_LOCK ", $1::integer),"
                " set_config('cacheprint.member', $1::text, false)",
                "l", c->member);
    s->sharing.collectors = sql_integer(
        s,
        "SELECT count(*), set_config('cacheprint.members', array_agg(objid)::text, false)"
        " FROM pg_locks WHERE locktype = 'advisory' AND classid = " MEMBER_LOCK
        " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
        "");
    if (!s->sharing.term && sql_integer(s, "SELECT pg_try_advisory_lock(" LEAD_LOCK ", 0)", ""))
        s->sharing.term = ++c->terms;
}

static void open_database(store *s, const char *url)
{
    s->connection =
        MEM_NEW(postgres_connection, mem_text(url), .member = (int64_t)(random_unique() >> 33));
    if (!store_check_url(url, &s->failure))
        return;
    s->name = postgres_name(url);
    if (postgres_handle(s) && s->writer)
        postgres_set_up(s);
}

static void close_database(store *s)
{
    postgres_connection *c = s->connection;
    postgres_disconnect(s);
    rollback(s);
    free(c->url);
    free(c);
}

static double bytes_in_use(store *s)
{
    return (double)sql_integer(
        s,
        "SELECT sum(pg_total_relation_size(oid)) FROM pg_class"
        " WHERE relnamespace = 'cacheprint_store'::regnamespace AND relkind = 'r'",
        "");
}

static double disk_bytes(store *s)
{
    return (double)sql_integer(s, "SELECT pg_database_size(current_database())", "");
}

static bool compact(store *s, double most_bytes)
{
    (void)most_bytes;
    postgres_connection *c = s->connection;
    if (clock_monotonic_s() < c->drop_at_s)
        return false;
    begin(s);
    int64_t dropped = sql_integer(s, "SELECT drop_empty_partition()", "");
    error failure;
    if (!store_commit(s, &failure))
        s->failure = failure;
    c->drop_at_s = dropped > 0 ? 0 : clock_monotonic_s() + (dropped ? DROP_RETRY_S : DROP_EVERY_S);
    return dropped > 0;
}

const store_driver postgres_driver = {
    open_database, close_database, postgres_schema, postgres_run_script,
    check_in,      begin,          rollback,        execute,
    next_row,      column,         finish,          bytes_in_use,
    disk_bytes,    compact,
};
