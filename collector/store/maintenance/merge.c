/* Merging pending windows, and adding up each finished hour. */
#include "collector/store/maintenance/tasks.h"

#include <stdlib.h>

#include "core/base/mem.h"

enum { BATCH_WINDOWS = 64, BATCH_BYTES = 4 << 20 };

#define BATCH_S 1.0
/* A window whose traffic grows by this much changes the replays that come after it. */
#define NOTABLE_GROWTH 1.05

void chore_work_clear(chore_work *w)
{
    for (size_t i = 0; i < w->merge_count; i++) {
        snapshot_free(w->merges[i].merge);
        buffer_free(&w->merges[i].frame);
    }
    for (size_t i = 0; i < w->sum_count; i++)
        ranges_clear(&w->sums[i].row.members);
    if (w->sum_frames)
        fclose(w->sum_frames);
    free(w->merges);
    free(w->sums);
    free(w->pop);
    *w = (chore_work){0};
}

bool chore_take_span(store *s, chore_work *w, sqlite3_stmt *rows)
{
    if (!sql_row(s->db, rows))
        return false;
    w->pop = mem_text(sql_text(rows, 0));
    w->span = (window_span){w->pop, sqlite3_column_int64(rows, 1), sqlite3_column_int64(rows, 2),
                            sqlite3_column_int64(rows, 3)};
    sql_stop(rows);
    return true;
}

static size_t keep_merge(chore_work *w, int64_t window, snapshot *merge)
{
    chore_merge *kept = MEM_PUSH(w->merges, w->merge_count);
    *kept = (chore_merge){window, (int64_t)merge->revision, merge};
    codec_encode(merge, CODEC_COMPACT, &kept->frame);
    return kept->frame.length;
}

double chore_next_merge_s(store *s)
{
    return (double)sql_integer(
               s->db, "SELECT 1000 * min(due_s) + 1 FROM windows WHERE merged_version < version",
               "") /
           1000;
}

static bool find_pending(store *s, chore_work *w)
{
    return chore_take_span(s, w,
                           sql_query(s->db,
                                     "SELECT pop, 0, 0, 0 FROM windows WHERE merged_version <"
                                     " version AND due_s <= ?1 ORDER BY due_s LIMIT 1",
                                     "d", w->now_s));
}

/* In time order, so that each warms the next; so one that is due takes all before it along. */
static bool merge_pending(store *reader, chore_work *w, error *err)
{
    double until_s = store_stopwatch_s() + BATCH_S;
    size_t bytes = 0;
    bool ok = true;
    sqlite3_stmt *rows = sql_query(
        reader->db,
        "SELECT id, start_s, length_s, version FROM windows WHERE pop = ?1 AND merged_version <"
        " version AND start_s <= (SELECT max(start_s) FROM windows WHERE pop = ?1 AND"
        " merged_version < version AND due_s <= ?2) ORDER BY start_s, length_s LIMIT ?3",
        "tdi", w->pop, w->now_s, BATCH_WINDOWS);
    while (ok && bytes < BATCH_BYTES && store_stopwatch_s() < until_s &&
           sql_row(reader->db, rows)) {
        int64_t start_s = sqlite3_column_int64(rows, 1), length_s = sqlite3_column_int64(rows, 2);
        window_span span = {w->pop, start_s, start_s + length_s, length_s};
        snapshot *merge =
            merging_window(reader->replays, reader, &span, sqlite3_column_int64(rows, 3), err);
        ok = merge != NULL;
        if (ok)
            bytes += keep_merge(w, sqlite3_column_int64(rows, 0), merge);
    }
    sql_stop(rows);
    return ok && sql_ok(reader->db, err);
}

/* Later replays took this window's objects for new ones. They are made again. */
static void reopen_later_replays(store *s, const snapshot *merge, double due_s)
{
    int64_t window;
    while ((window = sql_integer(s->db,
                                 "SELECT id FROM windows WHERE pop = ?1 AND length_s = ?2 AND"
                                 " start_s > ?3 AND start_s <= ?3 + ?4 AND method = ?5 AND"
                                 " servers > 1 AND merged_version = version AND NOT rolled",
                                 "tllii", merge->pop, merge->window_s, merge->window_start_s, DAY_S,
                                 (int)SNAPSHOT_REPLAYED)))
        window_changed(s, window, due_s);
}

static bool store_merges(store *s, chore_work *w, error *err)
{
    (void)err;
    /* This batch's windows are still pending here, so none of them is reopened. */
    for (const chore_merge *m = w->merges; m < w->merges + w->merge_count; m++)
        if (sql_integer(s->db,
                        "SELECT coalesce(merged_requests, 0) * ?2 < ?3 FROM windows WHERE id = ?1",
                        "ldd", m->window, NOTABLE_GROWTH, m->merge->total.requests))
            reopen_later_replays(s, m->merge, w->now_s + 2 * BATCH_S);
    for (const chore_merge *m = w->merges; m < w->merges + w->merge_count; m++) {
        window_put_merge(s, m->window, m->version, m->merge, &m->frame);
        /* One that changed meanwhile goes to the back of the queue. */
        sql_run(s->db, "UPDATE windows SET due_s = max(due_s, ?2) WHERE id = ?1", "ld", m->window,
                w->now_s + BATCH_S);
    }
    store_count(s, "merges", (int64_t)w->merge_count);
    return true;
}

const chore merge_chore = {"merging", find_pending, merge_pending, store_merges};

static void read_span_state(store *s, const window_span *span, int64_t *version, int64_t *count)
{
    /* The count is made negative by a window that is pending. */
    sqlite3_stmt *row = sql_query(s->db,
                                  "SELECT max(version), iif(max(merged_version < version), -1,"
                                  " count(*)) FROM windows WHERE" IN_SPAN,
                                  SPAN_TYPES, SPAN_ARGUMENTS(span));
    bool found = sql_row(s->db, row);
    *version = found ? sqlite3_column_int64(row, 0) : 0;
    *count = found ? sqlite3_column_int64(row, 1) : 0;
    sql_stop(row);
}

bool chore_sum_span(store *reader, chore_work *w, error *err)
{
    read_span_state(reader, &w->span, &w->version, &w->window_count);
    if (w->window_count <= 0) /* it has changed since it was found */
        return sql_ok(reader->db, err);
    snapshot *sum = merging_sum(reader, &w->span, w->version, err);
    if (sum)
        keep_merge(w, 0, sum);
    return sum != NULL;
}

bool chore_span_unchanged(store *s, const chore_work *w)
{
    int64_t version, count;
    read_span_state(s, &w->span, &version, &count);
    return w->merge_count && version == w->version && count == w->window_count;
}

/* An hour is finished once its POP has a window that reaches its end. */
static bool find_hour(store *s, chore_work *w)
{
    return chore_take_span(
        s, w,
        sql_query(s->db,
                  "SELECT pop, start_s, start_s + 3600, fine_s FROM hours h INDEXED BY hours_wanted"
                  " WHERE frame IS NULL AND EXISTS (SELECT 1 FROM windows w WHERE w.pop = h.pop AND"
                  "  w.start_s >= h.start_s + 3600 - fine_s)"
                  " AND (SELECT min(merged_version = version) FROM windows w WHERE w.pop = h.pop"
                  "  AND w.start_s BETWEEN h.start_s AND h.start_s + 3599 AND length_s = fine_s)"
                  " LIMIT 1",
                  ""));
}

static bool store_hour(store *s, chore_work *w, error *err)
{
    (void)err;
    if (chore_span_unchanged(s, w)) {
        const buffer *frame = &w->merges->frame;
        sql_run(s->db, "DELETE FROM hours WHERE pop = ?1 AND start_s = ?2 AND fine_s = ?3", "tll",
                w->pop, w->span.start_s, w->span.length_s);
        sql_run(s->db, "INSERT INTO hours VALUES (?1, ?2, ?3, ?4, ?5)", "tllll", w->pop,
                w->span.start_s, w->span.length_s, store_put_frame(s, frame->data, frame->length),
                (int64_t)frame->length);
    }
    return true;
}

const chore hour_chore = {"adding up an hour", find_hour, chore_sum_span, store_hour};
