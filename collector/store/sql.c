#include "collector/store/sql.h"

#include <assert.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

enum { BUSY_MS = 10000 };

typedef struct {
    const char *text;
    sqlite3_stmt *statement;
} prepared;

struct sql {
    sqlite3 *handle;
    char *path;
    prepared *kept;
    size_t kept_count;
    error failure;
};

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

static bool check(sql *db, int code)
{
    if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE && !db->failure.kind)
        error_set(&db->failure, "%s: %s. %s", db->path, sqlite3_errmsg(db->handle), cure_for(code));
    return !db->failure.kind;
}

sql *sql_open(const char *path, int flags, error *err)
{
    sql *db = mem_array(1, sizeof *db);
    /* SQLite would read a relative name that starts with "file:" as a URI. */
    char *plain = mem_printf("%s%s", strncmp(path, "file:", 5) == 0 ? "./" : "", path);
    db->path = mem_text(path);
    if (check(db, sqlite3_open_v2(plain, &db->handle, flags | SQLITE_OPEN_NOMUTEX, NULL)))
        sqlite3_busy_timeout(db->handle, BUSY_MS);
    free(plain);
    if (sql_ok(db, err))
        return db;
    sql_close(db);
    return NULL;
}

void sql_close(sql *db)
{
    if (!db)
        return;
    for (size_t i = 0; i < db->kept_count; i++)
        sqlite3_finalize(db->kept[i].statement);
    sqlite3_close(db->handle);
    free(db->kept);
    free(db->path);
    free(db);
}

sqlite3 *sql_handle(sql *db)
{
    return db->handle;
}

static sqlite3_stmt *prepare(sql *db, const char *text)
{
    for (size_t i = 0; i < db->kept_count; i++)
        if (db->kept[i].text == text && !sqlite3_stmt_busy(db->kept[i].statement))
            return db->kept[i].statement;
    sqlite3_stmt *statement = NULL;
    int code =
        sqlite3_prepare_v3(db->handle, text, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL);
    if (check(db, code))
        *MEM_PUSH(db->kept, db->kept_count) = (prepared){text, statement};
    return statement;
}

static sqlite3_stmt *bind_all(sql *db, const char *text, const char *types, va_list arguments)
{
    sqlite3_stmt *q = db->failure.kind ? NULL : prepare(db, text);
    for (int at = 1; q && *types; types++) {
        if (*types == 'i') {
            check(db, sqlite3_bind_int(q, at++, va_arg(arguments, int)));
        } else if (*types == 'l') {
            check(db, sqlite3_bind_int64(q, at++, va_arg(arguments, int64_t)));
        } else if (*types == 'd') {
            check(db, sqlite3_bind_double(q, at++, va_arg(arguments, double)));
        } else if (*types == 't') {
            check(db, sqlite3_bind_text(q, at++, va_arg(arguments, const char *), -1, NULL));
        } else if (*types == 'b') {
            const void *bytes = va_arg(arguments, const void *);
            size_t length = va_arg(arguments, size_t);
            check(db, sqlite3_bind_blob64(q, at++, length ? bytes : "", length, NULL));
        } else {
            assert(*types == 'D');
            const double *numbers = va_arg(arguments, const double *);
            for (size_t i = 0, count = va_arg(arguments, size_t); i < count; i++)
                check(db, sqlite3_bind_double(q, at++, numbers[i]));
        }
    }
    return q;
}

#define BIND_REST(statement, db, text, types)               \
    do {                                                    \
        va_list arguments;                                  \
        va_start(arguments, types);                         \
        (statement) = bind_all(db, text, types, arguments); \
        va_end(arguments);                                  \
    } while (0)

sqlite3_stmt *sql_query(sql *db, const char *text, const char *types, ...)
{
    sqlite3_stmt *rows;
    BIND_REST(rows, db, text, types);
    return rows;
}

bool sql_row(sql *db, sqlite3_stmt *rows)
{
    int code = db->failure.kind ? SQLITE_DONE : sqlite3_step(rows);
    if (code == SQLITE_ROW)
        return true;
    check(db, code);
    sql_stop(rows);
    return false;
}

void sql_stop(sqlite3_stmt *rows)
{
    sqlite3_reset(rows);
}

const char *sql_text(sqlite3_stmt *rows, int column)
{
    const unsigned char *text = sqlite3_column_text(rows, column);
    return text ? (const char *)text : "";
}

int64_t sql_run(sql *db, const char *text, const char *types, ...)
{
    sqlite3_stmt *rows;
    BIND_REST(rows, db, text, types);
    while (sql_row(db, rows))
        continue;
    return db->failure.kind ? 0 : sqlite3_changes(db->handle);
}

int64_t sql_integer(sql *db, const char *text, const char *types, ...)
{
    sqlite3_stmt *rows;
    BIND_REST(rows, db, text, types);
    int64_t value = sql_row(db, rows) ? sqlite3_column_int64(rows, 0) : 0;
    sql_stop(rows);
    return value;
}

int64_t sql_new_id(sql *db)
{
    return sqlite3_last_insert_rowid(db->handle);
}

void sql_script(sql *db, const char *text)
{
    if (!db->failure.kind)
        check(db, sqlite3_exec(db->handle, text, NULL, NULL, NULL));
}

bool sql_ok(sql *db, error *err)
{
    if (!db->failure.kind)
        return true;
    *err = db->failure;
    db->failure.kind = ERROR_NONE;
    return false;
}

void sql_begin(sql *db)
{
    db->failure.kind = ERROR_NONE; /* of some earlier reading, which nobody asked about */
    sql_run(db, sqlite3_db_readonly(db->handle, "main") ? "BEGIN" : "BEGIN IMMEDIATE", "");
}

bool sql_commit(sql *db, error *err)
{
    sql_run(db, "COMMIT", "");
    if (sql_ok(db, err))
        return true;
    sql_rollback(db);
    return false;
}

void sql_rollback(sql *db)
{
    for (size_t i = 0; i < db->kept_count; i++)
        sql_stop(db->kept[i].statement);
    if (!sqlite3_get_autocommit(db->handle))
        sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
    db->failure.kind = ERROR_NONE;
}
