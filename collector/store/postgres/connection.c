/* Connecting, waiting for results, and connecting again once the database is back. */
#include "collector/store/postgres/postgres.h"

#include <math.h>
#include <poll.h>

#include "core/base/clock.h"

enum { OLDEST_SERVER = 140000, POLL_MS = 100 };

#define RETRY_S 0.5

/* Every statement has an index to use, and a plan may have been made while its table was empty. */
#define ANY_SESSION                                                                       \
    "SET search_path = cacheprint_store; SET client_min_messages = error; SET jit = off;" \
    "SET enable_seqscan = off; SET max_parallel_workers_per_gather = 0;"                  \
    "SET client_connection_check_interval = '1s'; SET statement_timeout = 0;"
/* The server ends the session of a collector that hangs, which frees its locks. A commit must be on
 * disk, because the agent or Kafka's offset then moves on. */
static const char writer_session[] = ANY_SESSION
    "SET idle_session_timeout = '15s'; SET idle_in_transaction_session_timeout = '15s';"
    "SET lock_timeout = " LOCK_TIMEOUT "; SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'";
static const char reader_session[] = ANY_SESSION
    "SET default_transaction_read_only = on; SET idle_in_transaction_session_timeout = 0";

/* With a bare @, / or ? in a password, libpq takes a part of that for the host or the database,
 * and quotes it in its errors. */
static bool has_stray_at(const char *url)
{
    const char *rest = strstr(url, "://") + 3, *at = strrchr(rest, '@');
    return at && at != rest + strcspn(rest, "@/?");
}

bool store_check_url(const char *url, error *err)
{
    if (strncmp(url, "postgresql://", 13) != 0 && strncmp(url, "postgres://", 11) != 0)
        return error_usage(err, "not a PostgreSQL URL. Give postgresql://USER@HOST/DATABASE; for "
                                "SQLite, give --data-dir alone");
    PQconninfoOption *options = has_stray_at(url) ? NULL : PQconninfoParse(url, NULL);
    bool parsed = options != NULL;
    PQconninfoFree(options);
    return parsed || error_usage(err, "the URL cannot be read. Check the names of its options, and "
                                      "in a password write @ / ? & %% as %%40 %%2F %%3F %%26 %%25");
}

char *postgres_name(const char *url)
{
    const char *host = strchr(url, '@') ? strchr(url, '@') + 1 : strstr(url, "://") + 3;
    return mem_printf("postgresql://%.*s", (int)strcspn(host, "?"), host);
}

static const char *cure_for(const char *state)
{
    static const struct {
        const char *state, *cure; /* an SQLSTATE, or its class */
    } cures[] = {
        {"53", "Give the server more disk, memory or connections"},
        {"42501", "Make this user the owner of the database"},
        {"25006", "Give the primary server, and let this user write"},
        {"55P03", "Look in pg_stat_activity for the session that holds the lock"},
    };
    for (size_t i = 0; state && i < COUNT_OF(cures); i++)
        if (strncmp(state, cures[i].state, strlen(cures[i].state)) == 0)
            return cures[i].cure;
    return "Check the server's log";
}

static void fail(store *s, const char *reason, const char *cure)
{
    if (!s->failure.kind)
        error_set(&s->failure, "%s: %.*s. %s", s->name, (int)strcspn(reason, "\n"), reason, cure);
}

void postgres_disconnect(store *s)
{
    postgres_connection *c = s->connection;
    PQfinish(c->handle);
    free(c->prepared);
    c->handle = NULL;
    c->prepared = NULL;
    c->prepared_count = 0;
    s->sharing = (store_sharing){0};
}

static void lose(store *s, const char *reason)
{
    postgres_connection *c = s->connection;
    fail(s, reason, "Check that the server runs, and that the URL and the password are right");
    c->absence = s->failure;
    s->away = true;
    postgres_disconnect(s);
}

static void check_server(store *s, const PGconn *handle)
{
    const char *encoding = PQparameterStatus(handle, "server_encoding");
    if (PQserverVersion(handle) < OLDEST_SERVER)
        fail(s, "the server is too old", "Use PostgreSQL 14 or later");
    else if (encoding && strcmp(encoding, "UTF8") != 0 && strcmp(encoding, "SQL_ASCII") != 0)
        fail(s, "the database cannot hold every name", "Create it with ENCODING UTF8");
}

static void ignore_notice(void *context, const char *message)
{
    (void)context, (void)message;
}

static void connect_now(store *s)
{
    /* The URL overrides the keys before it. */
    static const char *const keys[] = {"connect_timeout",
                                       "tcp_user_timeout",
                                       "keepalives_idle",
                                       "keepalives_interval",
                                       "fallback_application_name",
                                       "target_session_attrs",
                                       "dbname",
                                       "client_encoding",
                                       NULL};
    postgres_connection *c = s->connection;
    const char *values[] = {"5", "10000", "5", "2", "cacheprint", "primary", c->url, "UTF8", NULL};
    double began_s = clock_monotonic_s();
    c->handle = PQconnectdbParams(keys, values, true);
    if (!c->handle)
        mem_exhausted();
    s->away = false;
    if (PQstatus(c->handle) == CONNECTION_OK && PQsetnonblocking(c->handle, true) == 0) {
        PQsetNoticeProcessor(c->handle, ignore_notice, NULL);
        check_server(s, c->handle);
        const char *session = s->writer ? writer_session : reader_session;
        PQclear(postgres_await(s, PQsendQuery(c->handle, session), POSTGRES_PATIENCE_S));
    } else {
        lose(s, PQerrorMessage(c->handle));
    }
    if (s->failure.kind)
        lose(s, "");
    /* The caller may be the loop, which must have time for other work between slow attempts. */
    double now_s = clock_monotonic_s();
    c->retry_at_s = s->away ? now_s + fmax(s->writer ? RETRY_S : 0, now_s - began_s) : 0;
}

/* A server that ends an idle session says why, and then closes it. */
static bool was_closed(PGconn *handle)
{
    struct pollfd socket = {PQsocket(handle), POLLIN};
    while (poll(&socket, 1, 0) > 0)
        if (!PQconsumeInput(handle))
            return true;
    return false;
}

PGconn *postgres_handle(store *s)
{
    postgres_connection *c = s->connection;
    if (s->failure.kind)
        return NULL;
    if (!c->in_transaction && c->handle && was_closed(c->handle))
        postgres_disconnect(s);
    if (!c->in_transaction && !c->handle && clock_monotonic_s() >= c->retry_at_s)
        connect_now(s);
    else if (!c->handle)
        s->failure = c->absence;
    return c->handle;
}

/* Until a result can be taken without blocking. False if the connection was given up. */
static bool wait_for_result(store *s, double until_s)
{
    postgres_connection *c = s->connection;
    for (int unsent; (unsent = PQflush(c->handle)) || PQisBusy(c->handle);) {
        struct pollfd socket = {PQsocket(c->handle), unsent ? POLLIN | POLLOUT : POLLIN};
        int ready = unsent < 0 ? 0 : poll(&socket, 1, POLL_MS);
        if (unsent < 0 || (ready > 0 && !PQconsumeInput(c->handle))) {
            lose(s, PQerrorMessage(c->handle));
        } else if (ready == 0 && !store_in_time(s, &c->absence)) {
            s->failure = c->absence;
            postgres_disconnect(s); /* the server then stops the statement */
        } else if (ready == 0 && clock_monotonic_s() > until_s) {
            lose(s, "the server does not answer");
        }
        if (!c->handle)
            return false;
    }
    return true;
}

static void check_result(store *s, PGresult *result)
{
    const char *reason = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    if (PQresultStatus(result) == PGRES_FATAL_ERROR)
        fail(s, reason ? reason : PQresultErrorMessage(result),
             cure_for(PQresultErrorField(result, PG_DIAG_SQLSTATE)));
}

PGresult *postgres_await(store *s, int sent, double patience_s)
{
    postgres_connection *c = s->connection;
    double until_s = patience_s ? clock_monotonic_s() + patience_s : INFINITY;
    PGresult *last = NULL;
    for (PGresult *next; sent && PQresultStatus(last) != PGRES_COPY_IN &&
                         wait_for_result(s, until_s) && (next = PQgetResult(c->handle));) {
        PQclear(last);
        check_result(s, last = next);
    }
    if (c->handle && (!sent || PQstatus(c->handle) != CONNECTION_OK))
        lose(s, PQerrorMessage(c->handle));
    if (c->handle)
        c->in_transaction = PQtransactionStatus(c->handle) != PQTRANS_IDLE;
    if (!s->failure.kind)
        return last;
    PQclear(last);
    return NULL;
}

void postgres_run(store *s, const char *text, double patience_s)
{
    PGconn *handle = postgres_handle(s);
    if (handle)
        PQclear(postgres_await(s, PQsendQuery(handle, text), patience_s));
}
