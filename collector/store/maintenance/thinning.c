/* Thinning the frames of windows that are no longer recent: see thin/thin.h. A frame keeps its id,
 * and its row keeps `frame_bytes`, which still tells what it costs to decode. */
#include "collector/store/maintenance/tasks.h"

#include "collector/store/clock.h"
#include "collector/store/sql.h"
#include "collector/store/thin/thin.h"
#include "core/base/mem.h"

enum { BATCH_WINDOWS = 64, BATCH_BYTES = 2 << 20 };

/* Of the windows `w` that end by $1 and were last touched by $2. Each waits for what reads it
 * whole: its own merge and the next ones, its hour's sum, and the drift watch. */
#define DUE_WINDOWS                                                                        \
    " FROM windows w WHERE kept_whole = 1 AND ages_from_s <= $1 AND touched_s <= $2"       \
    " AND NOT EXISTS (SELECT 1 FROM windows o WHERE o.pop = w.pop AND o.start_s BETWEEN"   \
    "  w.start_s AND w.start_s + w.length_s + 3600 AND o.merged_version < o.version)"      \
    " AND NOT EXISTS (SELECT 1 FROM hours h WHERE h.pop = w.pop AND h.fine_s = w.length_s" \
    "  AND h.start_s = w.start_s / 3600 * 3600 AND h.frame IS NULL)"                       \
    " AND w.start_s < (SELECT max(until_s) FROM drift_watches d WHERE d.pop = w.pop) "

static int64_t ended_by_s(store *s, const task_job *job)
{
    return store_clock(s).retains_s - (int64_t)job->rules.keep_whole_s;
}

static bool find_whole(store *s, task_job *job)
{
    return sql_get(s, "SELECT pop" DUE_WINDOWS "AND is_ours(pop) ORDER BY ages_from_s LIMIT 1",
                   "ld>T", ended_by_s(s, job), job->now_s - job->rules.grace_s, &job->span.pop);
}

/* Adds the window's frames that are not thinned yet to the job, and their lengths to `bytes`. */
static bool thin_window(store *reader, task_job *job, int64_t window, size_t *bytes, error *err)
{
    sql_rows rows = sql_query(reader,
                              "SELECT frame FROM snapshots WHERE window_id = $1 UNION ALL"
                              " SELECT frame FROM windows WHERE id = $1 AND frame > 0",
                              "l", window);
    bool ok = true;
    for (int64_t frame; ok && sql_next(&rows, "l", &frame);) {
        task_frame thinned = {frame};
        ok = store_thin_frame(reader, frame, &thinned.bytes, err);
        *bytes += thinned.bytes.length;
        if (thinned.bytes.length)
            *MEM_PUSH(job->frames, job->frame_count) = thinned;
    }
    sql_stop(&rows);
    return ok;
}

static bool thin_windows(store *reader, task_job *job, error *err)
{
    sql_rows rows = sql_query(
        reader, "SELECT id, version" DUE_WINDOWS "AND pop = $3 ORDER BY ages_from_s LIMIT $4",
        "ldti", ended_by_s(reader, job), job->now_s - job->rules.grace_s, job->span.pop,
        BATCH_WINDOWS);
    size_t bytes = 0;
    bool ok = true;
    for (task_merge w = {0};
         ok && bytes < BATCH_BYTES && sql_next(&rows, "ll", &w.window, &w.version);) {
        *MEM_PUSH(job->merges, job->merge_count) = w;
        ok = thin_window(reader, job, w.window, &bytes, err);
    }
    sql_stop(&rows);
    return ok && store_ok(reader, err);
}

/* A frame's id is never used again, so one that was deleted meanwhile is just not found. */
static void save_thinned(store *s, task_job *job)
{
    for (size_t i = 0; i < job->frame_count; i++)
        sql_run(s, "UPDATE frames SET bytes = $2 WHERE id = $1", "lb", job->frames[i].id,
                job->frames[i].bytes.data, job->frames[i].bytes.length);
    for (size_t i = 0; i < job->merge_count; i++)
        sql_run(s, "UPDATE windows SET kept_whole = 0 WHERE id = $1 AND version = $2", "ll",
                job->merges[i].window, job->merges[i].version);
    store_count(s, "thinned", (int64_t)job->merge_count);
}

const maintenance_task thinning_task = {"thinning", find_whole, thin_windows, save_thinned};
