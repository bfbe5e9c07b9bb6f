/* Merging pending windows, and adding up each finished hour. */
#include "collector/store/maintenance/tasks.h"

#include <stdlib.h>

#include "collector/store/sql.h"
#include "core/base/clock.h"
#include "core/base/mem.h"

enum { BATCH_WINDOWS = 64, BATCH_BYTES = 4 << 20 };

#define BATCH_S 1.0
/* A window whose traffic grows by this much changes the replays that come after it. */
#define NOTABLE_GROWTH 1.05

void task_job_clear(task_job *job)
{
    for (size_t i = 0; i < job->merge_count; i++) {
        snapshot_free(job->merges[i].merge);
        buffer_free(&job->merges[i].frame);
    }
    for (size_t i = 0; i < job->sum_count; i++)
        snapshot_row_clear(&job->sums[i].row);
    for (size_t i = 0; i < job->frame_count; i++)
        buffer_free(&job->frames[i].bytes);
    if (job->sum_frames)
        fclose(job->sum_frames);
    task_causes_clear(job);
    free(job->merges);
    free(job->sums);
    free(job->frames);
    free((char *)job->span.pop);
    *job = (task_job){0};
}

static size_t keep_merge(task_job *job, int64_t window, snapshot *merge)
{
    task_merge *kept = MEM_PUSH(job->merges, job->merge_count);
    *kept = (task_merge){window, (int64_t)merge->revision, merge};
    codec_encode(merge, CODEC_COMPACT, &kept->frame);
    return kept->frame.length;
}

#define PENDING " merged_version < version "

int64_t store_pending_windows(store *s)
{
    return sql_integer(s, "SELECT count(*) FROM windows WHERE" PENDING, "");
}

double store_next_merge_s(store *s)
{
    double due_s = 0;
    sql_get(s, "SELECT min(due_s) + 0.001 FROM windows WHERE" PENDING "AND is_ours(pop)", ">d",
            &due_s);
    return due_s;
}

void store_reschedule_merges(store *s, const char *pop, double due_s)
{
    sql_run(s, "UPDATE windows SET due_s = $2 WHERE pop = coalesce($1, pop) AND" PENDING, "td", pop,
            due_s);
}

static bool find_pending(store *s, task_job *job)
{
    return sql_get(s,
                   "SELECT pop FROM windows WHERE" PENDING "AND due_s <= $1 AND is_ours(pop)"
                   " ORDER BY due_s LIMIT 1",
                   "d>T", job->now_s, &job->span.pop);
}

/* Each merge warms the next, so all pending windows up to the last due one go in time order. */
static bool merge_pending(store *reader, task_job *job, error *err)
{
    double until_s = clock_monotonic_s() + BATCH_S;
    size_t bytes = 0;
    bool ok = true;
    sql_rows rows =
        sql_query(reader,
                  "SELECT id, start_s, length_s, version FROM windows WHERE pop = $1 AND" PENDING
                  "AND start_s <= (SELECT max(start_s) FROM windows WHERE pop = $1 AND" PENDING
                  "AND due_s <= $2) ORDER BY start_s, length_s LIMIT $3",
                  "tdi", job->span.pop, job->now_s, BATCH_WINDOWS);
    window_span span = {job->span.pop};
    int64_t window, version;
    while (ok && bytes < BATCH_BYTES && clock_monotonic_s() < until_s &&
           sql_next(&rows, "llll", &window, &span.start_s, &span.length_s, &version)) {
        span.end_s = span.start_s + span.length_s;
        snapshot *merge = store_merge_window(reader->job.mergers, reader, &span, version, err);
        ok = merge != NULL;
        if (ok)
            bytes += keep_merge(job, window, merge);
    }
    sql_stop(&rows);
    return ok && store_ok(reader, err);
}

/* Later replays took this window's objects for new ones. They are made again. */
static void reopen_later_replays(store *s, const snapshot *merge, double due_s)
{
    int64_t window;
    while ((window = sql_integer(s,
                                 "SELECT id FROM windows WHERE pop = $1 AND length_s = $2 AND"
                                 " start_s > $3 AND start_s <= $3 + $4 AND method = $5 AND"
                                 " servers > 1 AND merged_version = version AND rolled = 0",
                                 "tllii", merge->pop, merge->window_s, merge->window_start_s, DAY_S,
                                 (int)SNAPSHOT_REPLAYED)))
        window_changed(s, window, due_s);
}

static void save_merges(store *s, task_job *job)
{
    /* This batch's windows are still pending here, so none of them is reopened. */
    for (const task_merge *m = job->merges; m < job->merges + job->merge_count; m++)
        if (sql_integer(
                s, "SELECT 1 FROM windows WHERE id = $1 AND coalesce(merged_requests, 0) * $2 < $3",
                "ldd", m->window, NOTABLE_GROWTH, m->merge->total.requests))
            reopen_later_replays(s, m->merge, job->now_s + 2 * BATCH_S);
    for (const task_merge *m = job->merges; m < job->merges + job->merge_count; m++) {
        window_put_merge(s, m->window, m->version, m->merge, &m->frame);
        /* One that changed meanwhile goes to the back of the queue. */
        sql_run(s, "UPDATE windows SET due_s = greatest(due_s, $2) WHERE id = $1", "ld", m->window,
                job->now_s + BATCH_S);
    }
    store_count(s, "merges", (int64_t)job->merge_count);
}

const maintenance_task merge_task = {"merging", find_pending, merge_pending, save_merges};

/* The newest version among the span's windows, and their number. False if it has none, or
 * one is pending. */
static bool read_span_state(store *s, const window_span *span, int64_t *version, int64_t *count)
{
    int64_t pending = 0;
    sql_get(
        s,
        "SELECT max(version), count(*), max(version - merged_version) FROM windows WHERE" IN_SPAN,
        "w>lll", span, version, count, &pending);
    return *count && !pending;
}

bool task_sum_span(store *reader, task_job *job, error *err)
{
    if (!read_span_state(reader, &job->span, &job->version, &job->window_count))
        return store_ok(reader, err); /* it has changed since it was found */
    snapshot *sum = store_sum_windows(reader, &job->span, job->version, err);
    if (sum)
        keep_merge(job, 0, sum);
    return sum != NULL;
}

bool task_span_unchanged(store *s, const task_job *job)
{
    int64_t version = 0, count = 0;
    return job->merge_count && read_span_state(s, &job->span, &version, &count) &&
           version == job->version && count == job->window_count;
}

/* An hour is finished once its POP has a window that reaches its end. */
static bool find_hour(store *s, task_job *job)
{
    return sql_get(
        s,
        "SELECT pop, start_s, start_s + 3600, fine_s FROM hours h WHERE frame IS NULL"
        " AND is_ours(pop)"
        " AND start_s + 3600 - fine_s <= (SELECT max(start_s) FROM windows)"
        " AND EXISTS (SELECT 1 FROM windows w WHERE w.pop = h.pop AND"
        "  w.start_s >= h.start_s + 3600 - fine_s)"
        " AND 0 <= (SELECT min(merged_version - version) FROM windows w WHERE w.pop = h.pop"
        "  AND w.start_s BETWEEN h.start_s AND h.start_s + 3599 AND length_s = fine_s)"
        " ORDER BY start_s LIMIT 1",
        ">Tlll", &job->span.pop, &job->span.start_s, &job->span.end_s, &job->span.length_s);
}

static void save_hour(store *s, task_job *job)
{
    if (!task_span_unchanged(s, job))
        return;
    const buffer *frame = &job->merges->frame;
    sql_run(s,
            "INSERT INTO hours VALUES ($1, $2, $4, $5, $6) ON CONFLICT (pop, start_s, fine_s)"
            " DO UPDATE SET frame = $5, frame_bytes = $6",
            "wll", &job->span,
            window_put_frame(s, job->span.start_s, job->span.length_s, frame->data, frame->length),
            (int64_t)frame->length);
}

const maintenance_task hour_task = {"adding up an hour", find_hour, task_sum_span, save_hour};
