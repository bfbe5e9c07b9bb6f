/* The tables, and opening the database that holds them.
 *
 * A snapshot belongs to the window of its POP, start and length. Each change to a window gives it a
 * new version, from a counter of the whole store; it is pending until the merge of that version is
 * stored. Frames are kept apart, so that the rows which are searched and updated stay small. */
#include "collector/store/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

enum { APPLICATION_ID = 0x43504442 }; /* "CPDB" */

/* A released script never changes: append another. */

#define SUMMARY_V1                                                                        \
    "lines REAL, requests REAL, bytes REAL, observed_requests REAL, observed_bytes REAL," \
    "observed_hit_requests REAL, observed_hit_bytes REAL, predicted_requests REAL,"       \
    "predicted_bytes REAL, predicted_hit_requests REAL, predicted_hit_bytes REAL,"        \
    "half_hit_requests REAL, half_hit_bytes REAL, double_hit_requests REAL,"              \
    "double_hit_bytes REAL, aged_bytes REAL, age_byte_seconds REAL, cache_bytes REAL"

static const char *const scripts[] = {
    "CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;"
    "INSERT INTO counters VALUES ('identity', random());"
    "CREATE TABLE frames (id INTEGER PRIMARY KEY AUTOINCREMENT, bytes BLOB NOT NULL);"

    /* One cache: a server, a shard of one, or with no name a POP that another collector merged.
     * newest_s is its latest believable log time, and said_s that of the last snapshot to come. */
    "CREATE TABLE servers (id INTEGER PRIMARY KEY, pop TEXT NOT NULL, name TEXT NOT NULL,"
    "  shard INTEGER NOT NULL, shards INTEGER NOT NULL, heard_s REAL NOT NULL,"
    "  newest_s INTEGER NOT NULL, said_s INTEGER NOT NULL, UNIQUE (pop, name, shard, shards));"
    "CREATE INDEX servers_by_newest ON servers (newest_s);"
    "CREATE INDEX servers_by_heard ON servers (heard_s);"

    /* rolls_to_s is the hour or the day that it will join, or 0. Its age for that counts from
     * ages_from_s, and for expiry from expires_from_s. due_s and touched_s are wall time. */
    "CREATE TABLE windows (id INTEGER PRIMARY KEY, pop TEXT NOT NULL, start_s INTEGER NOT NULL,"
    "  length_s INTEGER NOT NULL, version INTEGER NOT NULL DEFAULT 0,"
    "  merged_version INTEGER NOT NULL DEFAULT 0, published_version INTEGER NOT NULL DEFAULT 0,"
    "  due_s REAL NOT NULL DEFAULT 0, touched_s REAL NOT NULL, rolls_to_s INTEGER NOT NULL,"
    "  ages_from_s INTEGER NOT NULL, expires_from_s INTEGER NOT NULL, frame INTEGER,"
    "  frame_bytes INTEGER, method INTEGER, merged_requests REAL, servers INTEGER,"
    "  snapshot_bytes INTEGER, rolled INTEGER NOT NULL DEFAULT 0," SUMMARY_V1
    ", UNIQUE (pop, start_s, length_s));"
    "CREATE INDEX windows_pending ON windows (due_s) WHERE merged_version < version;"
    "CREATE INDEX windows_unpublished ON windows (merged_version)"
    "  WHERE published_version < merged_version;"
    "CREATE INDEX windows_by_age ON windows (rolls_to_s, ages_from_s);"
    "CREATE INDEX windows_by_expiry ON windows (expires_from_s);"

    /* members is the agents' numbers that it accounts for: see ranges.h. */
    "CREATE TABLE snapshots (id INTEGER PRIMARY KEY, window_id INTEGER NOT NULL,"
    "  server_id INTEGER NOT NULL, start_s INTEGER NOT NULL, length_s INTEGER NOT NULL,"
    "  stream INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,"
    "  revision INTEGER NOT NULL, frame INTEGER NOT NULL, frame_bytes INTEGER NOT NULL," SUMMARY_V1
    ", members BLOB NOT NULL);"
    "CREATE INDEX snapshots_by_window ON snapshots (window_id, server_id);"
    "CREATE INDEX snapshots_by_server ON snapshots (server_id, start_s, length_s);"

    /* The sum of an hour's merges of length fine_s, for long queries. No frame: not yet made. */
    "CREATE TABLE hours (pop TEXT NOT NULL, start_s INTEGER NOT NULL, fine_s INTEGER NOT NULL,"
    "  frame INTEGER, frame_bytes INTEGER, PRIMARY KEY (pop, start_s, fine_s)) WITHOUT ROWID;"
    "CREATE INDEX hours_wanted ON hours (start_s) WHERE frame IS NULL;"

    /* Every number of every stream that was counted, as ranges that do not touch. */
    "CREATE TABLE seen (stream INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,"
    "  expires_from_s INTEGER NOT NULL, PRIMARY KEY (stream, first)) WITHOUT ROWID;"

    /* Digests of what snapshots hold, by which a second scan of one log is known. */
    "CREATE TABLE prints (pop TEXT NOT NULL, start_s INTEGER NOT NULL, print INTEGER NOT NULL,"
    "  stream INTEGER NOT NULL, from_scan INTEGER NOT NULL, PRIMARY KEY (pop, start_s, print))"
    "  WITHOUT ROWID;"

    "CREATE TABLE set_aside (id INTEGER PRIMARY KEY AUTOINCREMENT, at_s REAL NOT NULL,"
    "  origin TEXT NOT NULL, digest INTEGER NOT NULL, reason TEXT NOT NULL, detail TEXT NOT NULL,"
    "  length INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (origin, digest));"

    "CREATE TRIGGER window_deleted AFTER DELETE ON windows BEGIN"
    "  DELETE FROM frames WHERE id = old.frame;"
    "  DELETE FROM snapshots WHERE window_id = old.id;"
    "  UPDATE hours SET frame = NULL WHERE pop = old.pop AND fine_s = old.length_s"
    "    AND start_s = old.start_s / 3600 * 3600;"
    "  DELETE FROM hours WHERE pop = old.pop AND fine_s = old.length_s"
    "    AND start_s = old.start_s / 3600 * 3600 AND NOT EXISTS (SELECT 1 FROM windows w"
    "      WHERE w.pop = old.pop AND w.length_s = old.length_s"
    "        AND w.start_s BETWEEN hours.start_s AND hours.start_s + 3599); END;"
    "CREATE TRIGGER window_changed AFTER UPDATE OF version ON windows"
    "  WHEN new.length_s < 3600 AND 3600 % new.length_s = 0"
    "  BEGIN INSERT INTO hours (pop, start_s, fine_s)"
    "    VALUES (new.pop, new.start_s / 3600 * 3600, new.length_s)"
    "    ON CONFLICT DO UPDATE SET frame = NULL; END;"
    "CREATE TRIGGER window_merged AFTER UPDATE OF frame ON windows BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER snapshot_deleted AFTER DELETE ON snapshots BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER hour_deleted AFTER DELETE ON hours BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;"
    "CREATE TRIGGER hour_changed AFTER UPDATE OF frame ON hours BEGIN"
    "  DELETE FROM frames WHERE id = old.frame; END;",
    NULL,
};

bool store_migrate(store *s, const char *part, const char *const *steps, error *err)
{
    int64_t known = 0;
    while (steps && steps[known])
        known++;
    if (!known)
        return true;
    sql_begin(s->db);
    int64_t had = sql_integer(s->db, "SELECT version FROM versions WHERE part = ?1", "t", part);
    if (had < 0 || had > known) {
        sql_rollback(s->db);
        return error_set(err,
                         "%s/" STORE_FILE ": its %s tables are at version %lld, and this program "
                         "knows %lld. Upgrade Cacheprint, or restore a backup from before",
                         s->directory, part, (long long)had, (long long)known);
    }
    for (int64_t i = had; i < known; i++)
        sql_script(s->db, steps[i]);
    sql_run(s->db, "REPLACE INTO versions VALUES (?1, ?2)", "tl", part, known);
    return sql_commit(s->db, err);
}

static store *connect_to(const char *directory, int flags, int lock_fd, error *err)
{
    store *s = mem_array(1, sizeof *s);
    char *path = mem_printf("%s/" STORE_FILE, directory);
    *s = (store){sql_open(path, flags, err), mem_text(directory), lock_fd};
    bool ok = s->db != NULL;
    if (ok) {
        int64_t id = sql_integer(s->db, "PRAGMA application_id", "");
        bool empty = !sql_integer(s->db, "SELECT count(*) FROM sqlite_master", "");
        ok = sql_ok(s->db, err) &&
             (id == APPLICATION_ID || (empty && lock_fd >= 0) ||
              error_set(err, "%s: not a collector's database. Give another --data-dir", path));
    }
    free(path);
    if (ok)
        return s;
    store_close(s);
    return NULL;
}

static int is_expired(void *s)
{
    return store_expired(s);
}

store *store_open_reader(const char *directory, error *err)
{
    store *s = connect_to(directory, SQLITE_OPEN_READONLY, -1, err);
    if (s)
        sqlite3_progress_handler(sql_handle(s->db), 100000, is_expired, s);
    return s;
}

static int lock_directory(const char *directory, error *err)
{
    char *path = mem_printf("%s/", directory);
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0750);
        *slash = '/';
    }
    free(path);
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        error_set(err, "%s: %s. Give a --data-dir that can be made and written to", directory,
                  strerror(errno));
    } else if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
        error_set(err, "%s: another collector is using it. Stop that, or give another --data-dir",
                  directory);
        close(fd);
        fd = -1;
    }
    return fd;
}

store *store_open(const char *directory, error *err)
{
    int fd = lock_directory(directory, err);
    store *s =
        fd < 0 ? NULL : connect_to(directory, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, fd, err);
    if (!s)
        return NULL;
    /* FULL, as a commit is a promise: the agent, or Kafka's offset, then moves on. */
    char *setup = mem_printf(
        "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = %d;"
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
        "PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -16384;"
        "CREATE TABLE IF NOT EXISTS versions (part TEXT PRIMARY KEY, version INTEGER NOT NULL);",
        APPLICATION_ID);
    sql_script(s->db, setup);
    free(setup);
    if (sql_ok(s->db, err) && store_migrate(s, "store", scripts, err))
        return s;
    store_close(s);
    return NULL;
}

void store_close(store *s)
{
    if (!s)
        return;
    sql_close(s->db);
    if (s->lock_fd >= 0)
        close(s->lock_fd);
    free(s->directory);
    free(s);
}
