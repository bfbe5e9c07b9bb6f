/* What the files of postgres_driver share. */
#pragma once

#include <libpq-fe.h>

#include "collector/store/driver.h"

/* The first keys of the advisory locks. The write lock lasts for a transaction and the others for a
 * session, so a collector that dies or hangs gives them up. */
#define WRITE_LOCK "1129333761"  /* "CPH" and 1 */
#define LEAD_LOCK "1129333762"   /* held by the collector that leads */
#define MEMBER_LOCK "1129333763" /* each collector holds one, with its own second key */
#define LOCK_TIMEOUT "'25s'"

typedef struct {
    char *url;
    PGconn *handle; /* NULL while the database is away */
    error absence;  /* why it is */
    double retry_at_s;
    bool has_checked_in;
    bool in_transaction;   /* it stays set if the connection is lost, until the rollback */
    const char **prepared; /* each statement's text, by its number */
    size_t prepared_count;
    struct postgres_cursor *cursors; /* that are open */
    int64_t member, terms;           /* this collector's key, and how often it has led */
    double drop_at_s;                /* when to look for an empty partition */
} postgres_connection;

/* ---- connection.c ---- */

/* The URL with no password and no options, for the caller to free. */
char *postgres_name(const char *url);
/* The handle, or NULL after a failure. Outside a transaction it connects if need be. */
PGconn *postgres_handle(store *s);
void postgres_disconnect(store *s);

/* How long the server may take over a statement before it counts as away. */
enum { POSTGRES_PATIENCE_S = 30 };
/* The last result of what was just sent, or NULL after a failure. `sent` is what libpq returned for
 * that. With a `patience_s` of 0 it waits as long as the connection lasts. */
PGresult *postgres_await(store *s, int sent, double patience_s);
/* Runs statements that have no arguments. */
void postgres_run(store *s, const char *text, double patience_s);

/* ---- values.c: PostgreSQL's binary format ---- */

Oid postgres_type_of(sql_type type);
/* Appends the value. False, with nothing appended, if it is NULL. */
bool postgres_encode(const sql_value *v, buffer *out);
sql_value postgres_decode(const PGresult *result, int row, int column, sql_type type);

/* ---- schema.c and views.c ---- */

extern const schema_part postgres_schema[];
extern const char *const postgres_view_scripts[];

/* Makes the schema that holds the tables, if the database lacks it. */
void postgres_set_up(store *s);
/* Runs a script of store_schema or postgres_schema. */
void postgres_run_script(store *s, const char *text);
