/* An online backup: one read transaction, copied by SQLite, checked, and then given its name. */
#include "collector/store/sqlite/sqlite.h"

#include "core/base/file.h"

/* Reads every page, and checks every frame's checksum. */
static bool verify(const store *original, const char *path, error *err)
{
    store *copy = store_connect(&sqlite_driver, original->directory, path, false, err);
    if (!copy)
        return false;
    bool ok = sql_integer(copy, "SELECT quick_check = 'ok' FROM pragma_quick_check(1)", "");
    buffer bytes = {0};
    sql_rows rows = sql_query(copy, "SELECT id FROM frames", "");
    for (int64_t frame; ok && sql_next(&rows, "l", &frame); bytes.length = 0)
        ok = store_copy_frame(copy, frame, &bytes, err);
    ok =
        store_ok(copy, err) &&
        (ok ||
         error_set(err, "%s: damaged, so no backup was made. Keep the last one, and check the disk",
                   original->name));
    buffer_free(&bytes);
    store_close(copy);
    return ok;
}

bool sqlite_backup(store *s, const char *path, error *err)
{
    file_draft copy;
    if (!file_draft_open(&copy, path, FILE_BACKUP, err))
        return false;
    sql_run(s, "VACUUM INTO $1", "t", copy.draft_path);
    bool ok = (store_ok(s, err) || error_at(err, "copying to %s", path)) &&
              verify(s, copy.draft_path, err);
    return file_draft_close(&copy, ok, err);
}
