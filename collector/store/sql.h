/* SQLite with prepared statements kept, typed arguments, and one check for many statements.
 *
 * The first failure sticks: later statements do nothing and give no rows, until sql_ok() or
 * sql_commit() reports it. So run what belongs together, then ask once. */
#pragma once

#include <sqlite3.h>
#include <stdint.h>

#include "core/base/error.h"

typedef struct sql sql;

/* `flags` are SQLITE_OPEN_*. */
sql *sql_open(const char *path, int flags, error *err);
void sql_close(sql *db);
sqlite3 *sql_handle(sql *db);

/* `text` must be a string constant, as its address names the prepared statement. `types` has a
 * letter for each argument, which are ?1, ?2 and so on:
 *   i int   l int64_t   d double   t text, or NULL   b bytes: a pointer and then a size_t
 *   D doubles, for that many parameters in a row: a pointer and then a size_t
 * Text and bytes are not copied, so they must last until the last row has been read. */
sqlite3_stmt *sql_query(sql *db, const char *text, const char *types, ...);

/* Steps to the next row, which sqlite3_column_*() read. To leave before the end, sql_stop(). */
bool sql_row(sql *db, sqlite3_stmt *rows);
void sql_stop(sqlite3_stmt *rows);

/* A column of text, and "" for NULL. Valid until the next row. */
const char *sql_text(sqlite3_stmt *rows, int column);

/* Runs one statement to its end, and returns how many rows it changed. */
int64_t sql_run(sql *db, const char *text, const char *types, ...);

/* The first column of the first row, or 0. */
int64_t sql_integer(sql *db, const char *text, const char *types, ...);

/* Runs any number of statements that have no arguments. `text` may be any string. */
void sql_script(sql *db, const char *text);

/* The row id that the last INSERT made. */
int64_t sql_new_id(sql *db);

/* Whether all went well since it was last asked. */
bool sql_ok(sql *db, error *err);

/* Transactions do not nest. If anything in one failed, sql_commit() undoes it all and says why.
 * Once it has returned true, the change is on disk. */
void sql_begin(sql *db);
bool sql_commit(sql *db, error *err);

/* Ends a transaction that only read, or gives one up. It forgets any failure. */
void sql_rollback(sql *db);
