/* The store's small services: limits, counters, frames and the fleet's clock. */
#include "collector/store/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "core/base/file.h"
#include "core/base/mem.h"

/* A server that is silent for this long, while another is not, has no say in the clock. */
enum { STILL_HEARD_S = 6 * HOUR_S };

enum { TRIAL_BYTES = 4 << 20 };

sql *store_sql(store *s)
{
    return s->db;
}

double store_stopwatch_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

bool store_in_time(const store *s, error *err)
{
    if (s->limits.stopping && *s->limits.stopping)
        return error_set(err, "the collector is stopping. Ask again when it is back");
    return !s->limits.until_s || store_stopwatch_s() < s->limits.until_s ||
           error_set(err,
                     "the query ran past --query-timeout. Ask about a shorter time or one POP");
}

bool store_expired(const store *s)
{
    error ignored;
    return !store_in_time(s, &ignored);
}

int64_t store_counter(store *s, const char *name)
{
    return sql_integer(s->db, "SELECT value FROM counters WHERE name = ?1", "t", name);
}

int64_t store_count(store *s, const char *name, int64_t more)
{
    sql_run(s->db,
            "INSERT INTO counters VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = value + ?2",
            "tl", name, more);
    return store_counter(s, name);
}

double store_bytes(store *s)
{
    return (double)(sql_integer(s->db, "PRAGMA page_count", "") -
                    sql_integer(s->db, "PRAGMA freelist_count", "")) *
           (double)sql_integer(s->db, "PRAGMA page_size", "");
}

int64_t store_put_frame(store *s, const void *bytes, size_t length)
{
    sql_run(s->db, "INSERT INTO frames (bytes) VALUES (?1)", "b", bytes, length);
    return sql_new_id(s->db);
}

/* With `copy`, it decodes only the head. */
static snapshot *read_frame(store *s, int64_t frame, buffer *copy, error *err)
{
    if (!store_in_time(s, err))
        return NULL;
    sqlite3_stmt *row = sql_query(s->db, "SELECT bytes FROM frames WHERE id = ?1", "l", frame);
    bool found = sql_row(s->db, row);
    if (!found && !sql_ok(s->db, err))
        return NULL;
    const void *bytes = found ? sqlite3_column_blob(row, 0) : NULL;
    size_t length = bytes ? (size_t)sqlite3_column_bytes(row, 0) : 0;
    snapshot *decoded = (copy ? codec_decode_head : codec_decode)(bytes, length, err);
    if (decoded && copy)
        buffer_append(copy, bytes, length);
    sql_stop(row);
    if (!decoded) {
        s->damaged_frame = frame;
        error_set(err,
                  "%s/" STORE_FILE ": stored frame %lld is damaged. The collector makes it "
                  "again or sets it aside, so ask again; and check the disk",
                  s->directory, (long long)frame);
    }
    return decoded;
}

bool store_copy_frame(store *s, int64_t frame, buffer *out, error *err)
{
    snapshot *head = read_frame(s, frame, out, err);
    bool ok = head != NULL;
    snapshot_free(head);
    return ok;
}

snapshot *store_decode_frame(store *s, int64_t frame, error *err)
{
    return read_frame(s, frame, NULL, err);
}

FILE *store_scratch_file(const store *s, error *err)
{
    return file_temporary(s->directory, err);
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
    sql_begin(s->db);
    store_count(s, "trials", 1);
    return sql_commit(s->db, &ignored);
}

int64_t store_clock_s(store *s)
{
    sqlite3_stmt *rows = sql_query(s->db,
                                   "SELECT newest_s, pop, name FROM servers WHERE newest_s > 0"
                                   " AND +heard_s >= (SELECT max(heard_s) FROM servers) - ?1"
                                   " ORDER BY newest_s DESC",
                                   "i", STILL_HEARD_S);
    int64_t clock_s = 0;
    char *pop = NULL, *name = NULL;
    while (sql_row(s->db, rows)) {
        if (!name) {
            clock_s = sqlite3_column_int64(rows, 0);
            pop = mem_text(sql_text(rows, 1));
            name = mem_text(sql_text(rows, 2));
        } else if (strcmp(pop, sql_text(rows, 1)) != 0 || strcmp(name, sql_text(rows, 2)) != 0) {
            clock_s = sqlite3_column_int64(rows, 0); /* not just another shard of the first */
            break;
        }
    }
    sql_stop(rows);
    free(pop);
    free(name);
    return clock_s;
}

int64_t store_believed_s(store *s)
{
    return sql_integer(s->db, "SELECT coalesce(nullif(max(newest_s), 0), min(said_s)) FROM servers",
                       "");
}

int64_t store_newest_s(store *s)
{
    int64_t clock_s = store_clock_s(s);
    return clock_s ? clock_s : store_believed_s(s);
}

bool store_pops(store *s, text_list *names, error *err)
{
    sqlite3_stmt *rows = sql_query(s->db, "SELECT DISTINCT pop FROM servers ORDER BY pop", "");
    while (sql_row(s->db, rows))
        text_list_add(names, sql_text(rows, 0));
    return sql_ok(s->db, err);
}
