/* The store in one SQLite file, in write-ahead mode. The writer holds a lock on the directory. */
#include "collector/store/sqlite/sqlite.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

enum { BUSY_MS = 10000, APPLICATION_ID = 0x43504442 /* "CPDB" */ };

typedef struct {
    const char *text;
    sqlite3_stmt *statement;
} prepared;

typedef struct {
    sqlite3 *handle;
    int lock_fd; /* -1 for a reader */
    prepared *statements;
    size_t count;
} connection;

static sqlite3 *handle_of(const store *s)
{
    return ((const connection *)s->connection)->handle;
}

static const char *cure_for(int code)
{
    switch (code & 0xff) {
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return "Put a backup in its place, or move it away to start afresh";
    case SQLITE_FULL:
    case SQLITE_IOERR:
        return "Check that its disk works and has room";
    case SQLITE_BUSY:
        return "Close the other program that is writing to it";
    case SQLITE_INTERRUPT:
        return "The query ran out of time: ask about less";
    default:
        return "Check the path, its permissions and its disk";
    }
}

static bool check(store *s, int code)
{
    if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE && !s->failure.kind)
        error_set(&s->failure, "%s: %s. %s", s->name, sqlite3_errmsg(handle_of(s)), cure_for(code));
    return !s->failure.kind;
}

static void run_script(store *s, const char *text)
{
    check(s, sqlite3_exec(handle_of(s), text, NULL, NULL, NULL));
}

static sqlite3_stmt *prepare(store *s, const char *text)
{
    connection *c = s->connection;
    for (size_t i = 0; i < c->count; i++)
        if (c->statements[i].text == text && !sqlite3_stmt_busy(c->statements[i].statement))
            return c->statements[i].statement;
    /* SQLite numbers $2 by where it first appears, and ?2 by its digits. */
    char *numbered = mem_text(text);
    for (char *mark = numbered; (mark = strchr(mark, '$'));)
        *mark = '?';
    sqlite3_stmt *q = NULL;
    if (check(s, sqlite3_prepare_v3(c->handle, numbered, -1, SQLITE_PREPARE_PERSISTENT, &q, NULL)))
        *MEM_PUSH(c->statements, c->count) = (prepared){text, q};
    free(numbered);
    return q;
}

static void *execute(store *s, const char *text, const sql_value *arguments, size_t count)
{
    sqlite3_stmt *q = prepare(s, text);
    for (int at = 1; q && at <= (int)count && at <= sqlite3_bind_parameter_count(q); at++) {
        const sql_value *v = &arguments[at - 1];
        check(s, v->type == SQL_INTEGER ? sqlite3_bind_int64(q, at, v->integer)
                 : v->type == SQL_REAL  ? sqlite3_bind_double(q, at, v->real)
                 : v->type == SQL_TEXT  ? sqlite3_bind_text(q, at, v->bytes, -1, NULL)
                                        : sqlite3_bind_blob64(q, at, v->bytes, v->length, NULL));
    }
    return q;
}

static bool next_row(store *s, void *cursor)
{
    int code = sqlite3_step(cursor);
    return check(s, code) && code == SQLITE_ROW;
}

static sql_value column(void *cursor, int index, sql_type type)
{
    if (sqlite3_column_type(cursor, index) == SQLITE_NULL)
        return (sql_value){type, .null = true};
    if (type == SQL_INTEGER)
        return (sql_value){type, sqlite3_column_int64(cursor, index)};
    if (type == SQL_REAL)
        return (sql_value){type, .real = sqlite3_column_double(cursor, index)};
    const void *bytes =
        type == SQL_TEXT ? sqlite3_column_text(cursor, index) : sqlite3_column_blob(cursor, index);
    return (sql_value){type, .bytes = bytes, (size_t)sqlite3_column_bytes(cursor, index)};
}

static int64_t finish(store *s, void *cursor)
{
    check(s, sqlite3_reset(cursor));
    return sqlite3_changes(handle_of(s));
}

static void begin(store *s)
{
    sql_run(s, s->writer ? "BEGIN IMMEDIATE" : "BEGIN", "");
}

static void rollback(store *s)
{
    connection *c = s->connection;
    for (size_t i = 0; i < c->count; i++)
        sqlite3_reset(c->statements[i].statement);
    if (!sqlite3_get_autocommit(c->handle))
        run_script(s, "ROLLBACK");
}

/* least() and greatest() of two numbers. Integers are compared exactly. */
static void extreme(sqlite3_context *call, int count, sqlite3_value **v)
{
    (void)count;
    bool rising =
        sqlite3_value_type(v[0]) == SQLITE_INTEGER && sqlite3_value_type(v[1]) == SQLITE_INTEGER
            ? sqlite3_value_int64(v[0]) < sqlite3_value_int64(v[1])
            : sqlite3_value_double(v[0]) < sqlite3_value_double(v[1]);
    bool greatest = sqlite3_user_data(call) != NULL;
    sqlite3_result_value(call, v[rising == greatest]);
}

static void is_ours(sqlite3_context *call, int count, sqlite3_value **pop)
{
    (void)count, (void)pop;
    sqlite3_result_int(call, 1);
}

static int is_expired(void *s)
{
    return store_expired(s);
}

static bool lock_directory(const char *directory, int *fd, error *err)
{
    *fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*fd < 0)
        return error_set(err, "%s: %s. Give a --data-dir that can be made and written to",
                         directory, strerror(errno));
    return flock(*fd, LOCK_EX | LOCK_NB) == 0 ||
           error_set(err,
                     "%s: another collector is using it. Stop that, or give another --data-dir",
                     directory);
}

static void set_up_writer(store *s)
{
    /* FULL, because the agent or Kafka's offset moves on once a commit returns. */
    char *script = mem_printf(
        "PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = %d;"
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
        "PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -16384;"
        "CREATE TABLE IF NOT EXISTS versions (part TEXT PRIMARY KEY, version INTEGER NOT NULL);",
        APPLICATION_ID);
    run_script(s, script);
    free(script);
}

static void open_file(store *s, const char *address)
{
    connection *c = s->connection = mem_copy(&(connection){.lock_fd = -1}, 1, sizeof *c);
    s->name = address ? mem_text(address) : mem_printf("%s/" STORE_FILE, s->directory);
    s->sharing = (store_sharing){.collectors = 1, .term = 1};
    if (s->writer && !lock_directory(s->directory, &c->lock_fd, &s->failure))
        return;
    /* SQLite would read a relative name that starts with "file:" as a URI. */
    char *path = mem_printf("%s%s", *s->name == '/' ? "" : "./", s->name);
    int mode = s->writer ? SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE : SQLITE_OPEN_READONLY;
    bool opened = check(s, sqlite3_open_v2(path, &c->handle, mode | SQLITE_OPEN_NOMUTEX, NULL));
    free(path);
    if (!opened)
        return;
    sqlite3_busy_timeout(c->handle, BUSY_MS);
    sqlite3_progress_handler(c->handle, 100000, is_expired, s);
    int pure = SQLITE_UTF8 | SQLITE_DETERMINISTIC;
    sqlite3_create_function(c->handle, "least", 2, pure, NULL, extreme, NULL, NULL);
    sqlite3_create_function(c->handle, "greatest", 2, pure, s, extreme, NULL, NULL);
    sqlite3_create_function(c->handle, "is_ours", 1, pure, NULL, is_ours, NULL, NULL);
    bool ours = sql_integer(s, "PRAGMA application_id", "") == APPLICATION_ID ||
                (s->writer && !sql_integer(s, "SELECT count(*) FROM sqlite_master", ""));
    if (!ours && !s->failure.kind)
        error_set(&s->failure, "%s: not a collector's database. Give another --data-dir", s->name);
    if (s->writer && !s->failure.kind)
        set_up_writer(s);
}

static void close_file(store *s)
{
    connection *c = s->connection;
    for (size_t i = 0; i < c->count; i++)
        sqlite3_finalize(c->statements[i].statement);
    sqlite3_close(c->handle);
    if (c->lock_fd >= 0)
        close(c->lock_fd);
    free(c->statements);
    free(c);
}

static double bytes_in_use(store *s)
{
    return (double)(sql_integer(s, "PRAGMA page_count", "") -
                    sql_integer(s, "PRAGMA freelist_count", "")) *
           (double)sql_integer(s, "PRAGMA page_size", "");
}

static double file_bytes(const store *s, const char *suffix)
{
    AUTO_FREE char *path = mem_printf("%s%s", s->name, suffix);
    struct stat status;
    return stat(path, &status) == 0 ? (double)status.st_size : 0;
}

static double disk_bytes(store *s)
{
    return file_bytes(s, "") + file_bytes(s, "-wal") + file_bytes(s, "-shm");
}

/* It does not wait for readers: while one needs the log, the log stays. */
static void truncate_log(store *s)
{
    sqlite3_busy_timeout(handle_of(s), 0);
    sqlite3_wal_checkpoint_v2(handle_of(s), NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    sqlite3_busy_timeout(handle_of(s), BUSY_MS);
}

/* Free pages are used again, so they go back to the disk only when they are a quarter of all, or
 * take the room of the log. */
static bool compact(store *s, double most_bytes)
{
    int64_t free_pages = sql_integer(s, "PRAGMA freelist_count", "");
    int64_t pages = sql_integer(s, "PRAGMA page_count", "");
    bool over = most_bytes && disk_bytes(s) > most_bytes;
    double spare_bytes = most_bytes * (1 + STORE_DATA_SHARE) / 2 -
                         (double)(pages * sql_integer(s, "PRAGMA page_size", ""));
    bool shrinks = 4 * free_pages > pages + 256 || (most_bytes && free_pages && spare_bytes < 0);
    if (shrinks)
        sql_run(s, "PRAGMA incremental_vacuum(1024)", "");
    if (over || (most_bytes && shrinks))
        truncate_log(s);
    return shrinks;
}

const store_driver sqlite_driver = {
    open_file, close_file, sqlite_schema, run_script,   NULL,       begin,   rollback,      execute,
    next_row,  column,     finish,        bytes_in_use, disk_bytes, compact, sqlite_backup,
};
