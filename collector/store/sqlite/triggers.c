/* What SQLite adds to the tables of ../schema.c. Stores of version 3 and before have it already. */
#include "collector/store/sqlite/sqlite.h"

static const char *const scripts[] = {
    "INSERT INTO counters VALUES ('identity', random()) ON CONFLICT DO NOTHING;"

    /* A frame is deleted with its row, and an hour is made again when its windows change. */
    "CREATE TRIGGER IF NOT EXISTS window_deleted AFTER DELETE ON windows BEGIN"
    "  DELETE FROM frames WHERE id = old.frame;"
    "  DELETE FROM snapshots WHERE window_id = old.id;"
    "  UPDATE hours SET frame = NULL WHERE pop = old.pop AND fine_s = old.length_s"
    "    AND start_s = old.start_s / 3600 * 3600;"
    "  DELETE FROM hours WHERE pop = old.pop AND fine_s = old.length_s"
    "    AND start_s = old.start_s / 3600 * 3600 AND NOT EXISTS (SELECT 1 FROM windows w"
    "      WHERE w.pop = old.pop AND w.length_s = old.length_s"
    "        AND w.start_s BETWEEN hours.start_s AND hours.start_s + 3599); END;"
    "CREATE TRIGGER IF NOT EXISTS window_changed AFTER UPDATE OF version ON windows"
    "  WHEN new.length_s < 3600 AND 3600 % new.length_s = 0"
    "  BEGIN INSERT INTO hours (pop, start_s, fine_s)"
    "    VALUES (new.pop, new.start_s / 3600 * 3600, new.length_s)"
    "    ON CONFLICT DO UPDATE SET frame = NULL; END;"
    "CREATE TRIGGER IF NOT EXISTS window_merged AFTER UPDATE OF frame ON windows BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER IF NOT EXISTS snapshot_deleted AFTER DELETE ON snapshots BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER IF NOT EXISTS hour_deleted AFTER DELETE ON hours BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER IF NOT EXISTS hour_changed AFTER UPDATE OF frame ON hours BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;",
    NULL,
};

const schema_part sqlite_schema[] = {{"sqlite", scripts}, {NULL}};
