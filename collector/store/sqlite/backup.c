/* An online backup: one read transaction, copied by SQLite, checked, and then given its name. */
#include "collector/store/internal.h"

#include <unistd.h>

#include "core/base/file.h"

/* Reads every page, and checks every frame's checksum. */
static bool verify(const char *path, const char *directory, error *err)
{
    store copy = {sql_open(path, SQLITE_OPEN_READONLY, err), (char *)directory, -1};
    if (!copy.db)
        return false;
    bool ok = sql_integer(copy.db, "SELECT quick_check = 'ok' FROM pragma_quick_check(1)", "");
    buffer bytes = {0};
    sqlite3_stmt *rows = sql_query(copy.db, "SELECT id FROM frames", "");
    for (; ok && sql_row(copy.db, rows); bytes.length = 0)
        ok = store_copy_frame(&copy, sqlite3_column_int64(rows, 0), &bytes, err);
    ok = sql_ok(copy.db, err) &&
         (ok || error_set(err,
                          "%s/" STORE_FILE ": damaged, so no backup was made. Keep the last "
                          "one, and check the disk",
                          directory));
    buffer_free(&bytes);
    sql_close(copy.db);
    return ok;
}

bool store_backup(const char *directory, const char *path, error *err)
{
    if (access(path, F_OK) == 0)
        return error_set(err, "%s is already there, and a backup replaces nothing. Give a new name",
                         path);
    store *s = store_open_reader(directory, err);
    if (!s)
        return false;
    file_draft copy;
    bool ok = file_draft_open(&copy, path, FILE_BACKUP, err);
    if (ok) {
        sql_run(s->db, "VACUUM INTO ?1", "t", copy.draft_path);
        ok = (sql_ok(s->db, err) || error_at(err, "copying to %s", path)) &&
             verify(copy.draft_path, directory, err);
        ok = file_draft_close(&copy, ok, err);
    }
    store_close(s);
    return ok;
}
