/* Statements, for the store's own files. Write them in the SQL that SQLite and PostgreSQL share:
 * $1 for an argument, least() and greatest(), ON CONFLICT with its columns, a name for each
 * subquery, and no number used as a truth value. `text` must be a string constant.
 * Compare an integer column with an integer, or PostgreSQL uses no index. is_ours(pop) says whether
 * a POP's maintenance falls to this collector.
 *
 * `types` has a letter for each argument, or for each variable that a row is read into:
 *
 *      as an argument                          read through a pointer to
 *   i  int, or bool
 *   l  int64_t                                 int64_t
 *   d  double                                  double
 *   t  text, or NULL                           const char *, "" for NULL, valid until the next row
 *   T                                          char *, a copy for the caller to free
 *   j                                          json_t *, parsed from text; a new reference
 *   b  bytes: a pointer and a size_t           buffer, which bytes or text are appended to
 *   m                                          range_set, which is added to
 *   s  summary_row *: SUMMARY_MARKS            summary_row, from SUMMARY_READ, with new classes
 *   w  window_span *: the four of IN_SPAN
 *   q  selection *: the four of OF_SERVERS and IN_TIME
 *
 * Text and bytes are not copied, so they must last until the last row has been read. */
#pragma once

#include <jansson.h>

#include "collector/store/windows.h"

typedef struct store_driver store_driver;

struct store {
    const store_driver *driver;
    void *connection;
    char *directory; /* for scratch files; NULL for the system's */
    char *name;      /* of the database, for messages */
    bool writer, away;
    store_sharing sharing;
    error failure;
    store_job job;
    int64_t damaged_frame;
};

typedef struct {
    store *store;
    void *cursor;
} sql_rows;

sql_rows sql_query(store *s, const char *text, const char *types, ...);
/* Reads the next row. To leave before it is false, call sql_stop(). */
bool sql_next(sql_rows *rows, const char *types, ...);
void sql_stop(sql_rows *rows);

/* A whole number of seconds, for a time that may be infinite. */
int64_t sql_seconds(double whole_s);

/* Reads the first row, if there is one. `types` is the arguments' letters, '>' and the row's. */
bool sql_get(store *s, const char *text, const char *types, ...);
/* The first column of the first row, or 0. */
int64_t sql_integer(store *s, const char *text, const char *types, ...);
/* Runs a statement to its end, and returns how many rows it changed. */
int64_t sql_run(store *s, const char *text, const char *types, ...);
/* Adds the text in each row's first column. */
void sql_texts(sql_rows rows, text_list *out);
/* An array of the JSON in each row's first column. A new reference. */
json_t *sql_documents(sql_rows rows);

/* For 'w': a condition on `windows`, and the snapshots of those windows. */
#define IN_SPAN                                                    \
    " pop = $1 AND windows.start_s >= $2 AND windows.start_s < $3" \
    " AND windows.start_s + windows.length_s <= $3 AND $4 IN (0, windows.length_s) "
#define OF_SPAN " window_id IN (SELECT id FROM windows WHERE" IN_SPAN ") "

/* For 'q': conditions on `servers v`, and on windows or snapshots. An index can serve the range. */
#define OF_SERVERS                                                                     \
    " v.pop BETWEEN coalesce($1, '') AND coalesce($1, (SELECT max(pop) FROM servers))" \
    " AND v.name = coalesce($2, v.name) "
#define IN_TIME " start_s < $4 AND start_s + length_s > $3 "

/* A server_clock, from `servers`. */
#define CLOCK_COLUMNS " heard_s, newest_s, said_s, said_length_s, lead_s, paced "
#define CLOCK_TYPES "dllldl"
#define CLOCK_FIELDS(c) \
    &(c).heard_s, &(c).newest_s, &(c).said_s, &(c).length_s, &(c).lead_s, &(c).paced

#define SUMMARY_NAME(name) #name ", "
/* For 's': a summary_row from `from_s` on. Rows of version 1 have no span of their own. */
#define SUMMARY_NUMBERS SUMMARY_SUMS(SUMMARY_NAME) "cache_bytes, classes"
#define SUMMARY_COLUMNS "from_s, until_s, " SUMMARY_NUMBERS
#define SUMMARY_READ \
    "coalesce(from_s, start_s), coalesce(until_s, start_s + length_s), " SUMMARY_NUMBERS
/* As an argument, it must be the first. */
#define SUMMARY_MARKS                                                                            \
    "$1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20," \
    " $21, $22, $23, $24, $25, $26"
/* A whole summary_row from `snapshots`, for 'llllls' and ROW_FIELDS. Without spans, nothing shows
 * that two streams ran at once. */
#define SNAPSHOT_ROW                                                                  \
    "server_id, CASE WHEN from_s IS NULL THEN 0 ELSE stream END, start_s, length_s, " \
    "1, " SUMMARY_READ
#define ROW_FIELDS(r) &(r).cache, &(r).lane, &(r).start_s, &(r).length_s, &(r).servers, &(r)
