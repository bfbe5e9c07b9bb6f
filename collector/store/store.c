/* Connections, transactions, limits, counters and frames. */
#include "collector/store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "collector/store/driver.h"
#include "core/base/clock.h"
#include "core/base/file.h"
#include "core/base/mem.h"

enum { TRIAL_BYTES = 4 << 20 };

store *store_connect(const store_driver *driver, const char *directory, const char *address,
                     bool writer, error *err)
{
    store *s = MEM_NEW(store, driver, NULL, directory ? mem_text(directory) : NULL, NULL, writer);
    driver->open(s, address);
    if (store_ok(s, err))
        return s;
    store_close(s);
    return NULL;
}

static void migrate_part(store *s, const schema_part *part)
{
    int64_t known = 0;
    while (part->scripts[known])
        known++;
    int64_t had = sql_integer(s, "SELECT version FROM versions WHERE part = $1", "t", part->name);
    if (had < 0 || had > known)
        error_set(&s->failure,
                  "%s: its %s tables are at version %lld, and this program knows %lld. Upgrade "
                  "Cacheprint, or restore a backup from before",
                  s->name, part->name, (long long)had, (long long)known);
    for (int64_t i = had; i < known && !s->failure.kind; i++)
        s->driver->run_script(s, part->scripts[i]);
    sql_run(s, "INSERT INTO versions VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET version = $2",
            "tl", part->name, known);
}

void store_migrate(store *s, const schema_part *parts)
{
    for (; parts->name; parts++)
        migrate_part(s, parts);
}

static store *connect_to(const store_place *place, bool writer, error *err)
{
    return store_connect(place->url ? &postgres_driver : &sqlite_driver, place->directory,
                         place->url, writer, err);
}

static bool make_directory(const char *directory, error *err)
{
    AUTO_FREE char *path = mem_printf("%s/", directory);
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0750);
        *slash = '/';
    }
    return access(path, X_OK) == 0 ||
           error_set(err, "%s: %s. Give a --data-dir that can be made and written to", directory,
                     strerror(errno));
}

store *store_open(const store_place *place, error *err)
{
    if (place->directory && !make_directory(place->directory, err))
        return NULL;
    store *s = connect_to(place, true, err);
    if (!s)
        return NULL;
    store_begin(s);
    store_migrate(s, store_schema);
    store_migrate(s, s->driver->schema);
    if (store_commit(s, err))
        return s;
    store_close(s);
    return NULL;
}

store *store_open_reader(const store_place *place, error *err)
{
    return connect_to(place, false, err);
}

void store_close(store *s)
{
    if (!s)
        return;
    s->driver->close(s);
    free(s->directory);
    free(s->name);
    free(s);
}

bool store_ok(store *s, error *err)
{
    if (!s->failure.kind)
        return true;
    *err = s->failure;
    s->failure.kind = ERROR_NONE;
    return false;
}

void store_begin(store *s)
{
    s->failure.kind = ERROR_NONE; /* of an earlier read that nobody checked */
    s->driver->begin(s);
}

bool store_commit(store *s, error *err)
{
    sql_run(s, "COMMIT", "");
    if (store_ok(s, err))
        return true;
    store_rollback(s);
    return false;
}

void store_rollback(store *s)
{
    s->driver->rollback(s);
    s->failure.kind = ERROR_NONE;
}

int64_t store_counter(store *s, const char *name)
{
    return sql_integer(s, "SELECT value FROM counters WHERE name = $1", "t", name);
}

int64_t store_count(store *s, const char *name, int64_t more)
{
    return sql_integer(s,
                       "INSERT INTO counters VALUES ($1, $2) ON CONFLICT (name)"
                       " DO UPDATE SET value = counters.value + $2 RETURNING value",
                       "tl", name, more);
}

bool store_check_in(store *s, error *err)
{
    s->failure.kind = ERROR_NONE; /* of an earlier read that nobody checked */
    if (s->driver->check_in)
        s->driver->check_in(s);
    return store_ok(s, err);
}

store_sharing store_sharing_of(const store *s)
{
    return s->sharing;
}

void store_begin_in_term(store *s, int64_t term)
{
    store_begin(s);
    if (!s->failure.kind && s->sharing.term != term)
        error_set(&s->failure,
                  "this collector lost the lead meanwhile, so the leader does it again");
}

bool store_is_away(const store *s)
{
    return s->away;
}

double store_bytes(store *s)
{
    return s->driver->bytes(s);
}

double store_disk_bytes(store *s)
{
    return s->driver->disk_bytes(s);
}

bool store_compact(store *s, double most_bytes)
{
    return s->driver->compact(s, most_bytes);
}

bool store_takes_writes(store *s)
{
    error ignored;
    FILE *trial = store_scratch_file(s, &ignored);
    bool room = trial && posix_fallocate(fileno(trial), 0, TRIAL_BYTES) == 0;
    if (trial)
        fclose(trial);
    if (!room)
        return false;
    store_begin(s);
    store_count(s, "trials", 1);
    return store_commit(s, &ignored);
}

FILE *store_scratch_file(const store *s, error *err)
{
    return file_temporary(s->directory, err);
}

bool store_backup(const char *directory, const char *path, error *err)
{
    if (access(path, F_OK) == 0)
        return error_set(err, "%s is already there, and a backup replaces nothing. Give a new name",
                         path);
    store *s = store_open_reader(&(store_place){directory}, err);
    bool ok = s && s->driver->backup(s, path, err);
    store_close(s);
    return ok;
}

void store_set_job(store *s, store_job job)
{
    s->job = job;
}

bool store_in_time(const store *s, error *err)
{
    if (s->job.stopping && *s->job.stopping)
        return error_set(err, "the collector is stopping. Ask again when it is back");
    return !s->job.until_s || clock_monotonic_s() < s->job.until_s ||
           error_set(err,
                     "the query ran past --query-timeout. Ask about a shorter time or one POP");
}

bool store_expired(const store *s)
{
    error ignored;
    return !store_in_time(s, &ignored);
}
