/* What a database must provide to hold the store. A driver runs the statements of sql.h, and owns
 * all that is particular to its database: connections, locks, the schema, space and backups.
 *
 * A function with no `error` argument reports a failure in s->failure, unless one is there. */
#pragma once

#include "collector/store/sql.h"

enum { SQL_MOST_ARGUMENTS = SUMMARY_COUNT + 18 };

typedef enum { SQL_INTEGER, SQL_REAL, SQL_TEXT, SQL_BYTES } sql_type;

typedef struct {
    sql_type type;
    int64_t integer;
    double real;
    const void *bytes; /* of SQL_TEXT and SQL_BYTES */
    size_t length;
    bool null;
} sql_value;

/* A group of tables that has its own version, which is the number of its scripts that have run. */
typedef struct {
    const char *name;
    const char *const *scripts; /* ending in NULL. A released script never changes: append one */
} schema_part;

/* The tables that every database has, ending in a row with no name. */
extern const schema_part store_schema[];

struct store_driver {
    /* `address` is a file's path or a URL. Sets s->connection and s->name, even if it fails. For a
     * writer it makes sure of the table `versions (part, version)`. A reader's statements stop once
     * store_expired(). */
    void (*open)(store *s, const char *address);
    void (*close)(store *s);
    const schema_part *schema; /* its own, which follow store_schema */
    /* Runs any number of statements that have no arguments. */
    void (*run_script)(store *s, const char *text);

    /* Sets s->sharing, for store_check_in(). It may be NULL, where that never changes. */
    void (*check_in)(store *s);

    /* A writer's transaction keeps every other writer waiting. */
    void (*begin)(store *s);
    /* Also closes every cursor. It does nothing more outside a transaction. */
    void (*rollback)(store *s);

    /* Starts a statement, and returns its cursor or NULL. The address of `text` names the prepared
     * statement. Several cursors may be open at once. A statement may leave arguments unused,
     * and relies on each argument's type being sent with it. Integers and reals have 64 bits. */
    void *(*execute)(store *s, const char *text, const sql_value *arguments, size_t count);
    bool (*next_row)(store *s, void *cursor);
    /* NULL also reads as 0, or as no bytes. Bytes are valid until the next row. */
    sql_value (*column)(void *cursor, int index, sql_type type);
    /* Closes a cursor. If it ran to its end, returns how many rows it changed. */
    int64_t (*finish)(store *s, void *cursor);

    /* As store_bytes(), store_disk_bytes(), store_compact() and store_backup(). The last may
     * be NULL. */
    double (*bytes)(store *s);
    double (*disk_bytes)(store *s);
    bool (*compact)(store *s, double most_bytes);
    bool (*backup)(store *s, const char *path, error *err);
};

extern const store_driver sqlite_driver, postgres_driver;

/* Connects, and leaves the schema as it is. With no `address`, SQLite opens STORE_FILE. */
store *store_connect(const store_driver *driver, const char *directory, const char *address,
                     bool writer, error *err);

/* Runs those of the parts' scripts that this store has not had. In a transaction. */
void store_migrate(store *s, const schema_part *parts);
