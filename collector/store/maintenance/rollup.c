/* Rolling old windows up into hours and days.
 *
 * The longer window's merge is the sum of the merges, so the calculus has still been done window by
 * window. Each server's snapshots are added up beside it, one row for each run of numbers: a gap
 * may yet be filled, and an id must never claim a number that it does not hold. */
#include "collector/store/maintenance/tasks.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "collector/store/clock.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { SERVER_SAMPLE_ENTRIES = 4096 };

static bool find_tier(store *s, task_job *job, int tier_s, double keep_s, int64_t clock_s)
{
    return sql_get(
        s,
        "SELECT pop, start_s / $1 * $1, start_s / $1 * $1 + $1"
        " FROM windows w WHERE rolls_to_s = $1 AND ages_from_s <= $2 - $1"
        " AND is_ours(pop)"
        " AND touched_s <= $3 AND NOT EXISTS (SELECT 1 FROM windows o WHERE o.pop = w.pop"
        "  AND o.start_s BETWEEN w.start_s / $1 * $1 AND w.start_s / $1 * $1 + $1 - 1"
        "  AND o.length_s <= $1 AND (o.merged_version < o.version OR o.touched_s > $3))"
        " ORDER BY ages_from_s LIMIT 1",
        "ild>Tll", tier_s, sql_seconds(floor((double)clock_s - keep_s)),
        job->now_s - job->rules.grace_s, &job->span.pop, &job->span.start_s, &job->span.end_s);
}

static bool find_old(store *s, task_job *job)
{
    int64_t clock_s = store_clock(s).retains_s;
    return find_tier(s, job, HOUR_S, job->rules.keep_windows_s, clock_s) ||
           find_tier(s, job, DAY_S, job->rules.keep_hours_s, clock_s);
}

/* Frees the snapshot. */
static void write_sum(task_job *job, snapshot *sum)
{
    task_sum *last = &job->sums[job->sum_count - 1];
    ranges_normalize(&last->row.members);
    if (sum->revision) {
        free(sum->contributors);
        sum->contributor_count = last->row.members.count;
        sum->contributors =
            mem_copy(last->row.members.items, sum->contributor_count, sizeof(snapshot_id));
        sum->revision = last->row.revision;
    }
    class_sums_pack_snapshot(sum, &last->row.traffic.classes);
    last->row.traffic.from_s = (double)sum->from_us / US_PER_S;
    last->row.traffic.until_s = (double)sum->until_us / US_PER_S;
    sum->id = last->row.id;
    sum->window_start_s = job->span.start_s;
    sum->window_s = job->span.end_s - job->span.start_s;
    merge_limit_cells(sum);
    buffer frame = {0};
    codec_encode(sum, CODEC_COMPACT, &frame);
    last->frame_bytes = frame.length;
    fwrite(frame.data, 1, frame.length, job->sum_frames);
    buffer_free(&frame);
    snapshot_free(sum);
}

/* Another collector's revisions are numbered with gaps, and say what they hold by contributors. */
static bool continues(const snapshot_row *row, const snapshot_row *stored, const snapshot *next)
{
    return row->server_id == stored->server_id && row->repeated == stored->repeated &&
           row->id.stream == next->id.stream && !row->revision == !next->revision &&
           (row->revision || row->id.last + 1 == next->id.first);
}

/* Takes over `next`, whose row is `stored`. Returns the sum so far. */
static snapshot *add_row(task_job *job, snapshot *sum, snapshot *next, const snapshot_row *stored)
{
    if (sum && !continues(&job->sums[job->sum_count - 1].row, stored, next)) {
        write_sum(job, sum);
        sum = NULL;
    }
    if (!sum)
        MEM_PUSH(job->sums, job->sum_count)->row =
            (snapshot_row){stored->server_id, next->id, .repeated = stored->repeated};
    snapshot_row *row = &job->sums[job->sum_count - 1].row;
    summary_add_later(&row->traffic.sums, &stored->traffic.sums);
    for (size_t i = 0; i < stored->members.count; i++)
        ranges_add(&row->members, stored->members.items[i]);
    row->revision = next->revision;
    row->id.first = next->revision ? next->id.first : row->id.first;
    row->id.last = next->id.last;
    if (!sum)
        return next;
    snapshot_add(sum, next);
    snapshot_free(next);
    merge_limit_samples(sum, SERVER_SAMPLE_ENTRIES);
    return sum;
}

static bool scratch_failed(const store *s, error *err)
{
    return error_set(err, "%s: %s. Make room on its disk", s->directory, strerror(errno));
}

static bool sum_servers(store *reader, task_job *job, error *err)
{
    snapshot *sum = NULL;
    bool ok = true;
    sql_rows rows =
        sql_query(reader,
                  "SELECT frame, server_id, repeated, members, " SUMMARY_READ " FROM snapshots"
                  " WHERE" OF_SPAN "ORDER BY server_id, stream, first",
                  "w", &job->span);
    snapshot_row row = {0};
    for (int64_t frame; ok && sql_next(&rows, "lllms", &frame, &row.server_id, &row.repeated,
                                       &row.members, &row.traffic);) {
        snapshot *next = store_decode_frame(reader, frame, err);
        ok = next != NULL;
        if (ok)
            sum = add_row(job, sum, next, &row);
        ranges_clear(&row.members);
    }
    sql_stop(&rows);
    snapshot_row_clear(&row);
    if (sum)
        write_sum(job, sum);
    return ok && store_ok(reader, err) &&
           ((fflush(job->sum_frames) == 0 && !ferror(job->sum_frames)) ||
            scratch_failed(reader, err));
}

static bool roll_up(store *reader, task_job *job, error *err)
{
    job->sum_frames = store_scratch_file(reader, err);
    return job->sum_frames && task_sum_span(reader, job, err) && sum_servers(reader, job, err);
}

static void save_rollup(store *s, task_job *job)
{
    if (!task_span_unchanged(s, job))
        return;
    window_times times = {0};
    sql_get(
        s,
        "SELECT max(touched_s), max(ages_from_s), max(expires_from_s) FROM windows WHERE" IN_SPAN,
        "w>dll", &job->span, &times.touched_s, &times.ages_from_s, &times.expires_from_s);
    sql_run(s, "DELETE FROM windows WHERE" IN_SPAN, "w", &job->span);
    sql_run(
        s, "DELETE FROM prints WHERE pop = $1 AND start_s >= $2 AND start_s < $3 AND from_scan = 0",
        "w", &job->span);
    int64_t window = window_open(s, &job->span, times);
    buffer frame = {0};
    bool ok = true;
    rewind(job->sum_frames);
    for (const task_sum *sum = job->sums; ok && sum < job->sums + job->sum_count; sum++) {
        frame.length = 0;
        char *bytes = buffer_extend(&frame, sum->frame_bytes);
        ok = fread(bytes, 1, frame.length, job->sum_frames) == frame.length ||
             scratch_failed(s, &s->failure);
        if (ok)
            window_add_snapshot(s, window, &sum->row, bytes, frame.length);
    }
    buffer_free(&frame);
    window_changed(s, window, job->now_s);
    window_put_merge(s, window, store_counter(s, "version"), job->merges->merge,
                     &job->merges->frame);
    sql_run(s, "UPDATE windows SET rolled = 1 WHERE id = $1", "l", window);
    store_count(s, "rollups", 1);
}

const maintenance_task rollup_task = {"rolling up", find_old, roll_up, save_rollup};
