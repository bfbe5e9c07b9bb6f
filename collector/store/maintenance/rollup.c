/* Rolling old windows up into hours and days, and expiring the oldest.
 *
 * The longer window's merge is the sum of the merges, so the calculus has still been done window by
 * window. Each server's snapshots are added up beside it, one row for each run of numbers: a gap
 * may yet be filled, and an id must never claim a number that it does not hold. */
#include "collector/store/maintenance/tasks.h"

#include <errno.h>
#include <stdlib.h>

#include "core/base/mem.h"

enum { SERVER_SAMPLE_ENTRIES = 4096, EXPIRE_AT_ONCE = 8 };

static bool find_tier(store *s, chore_work *w, int tier_s, double keep_s, int64_t clock_s)
{
    return chore_take_span(
        s, w,
        sql_query(s->db,
                  "SELECT pop, start_s / ?1 * ?1 AS first_s, start_s / ?1 * ?1 + ?1, 0"
                  " FROM windows w WHERE rolls_to_s = ?1 AND ages_from_s <= ?2 - ?1"
                  " AND touched_s <= ?3 AND NOT EXISTS (SELECT 1 FROM windows o WHERE o.pop = w.pop"
                  "  AND o.start_s BETWEEN w.start_s / ?1 * ?1 AND w.start_s / ?1 * ?1 + ?1 - 1"
                  "  AND o.length_s <= ?1 AND (o.merged_version < o.version OR o.touched_s > ?3))"
                  " ORDER BY ages_from_s LIMIT 1",
                  "idd", tier_s, (double)clock_s - keep_s, w->now_s - w->rules.grace_s));
}

static bool find_old(store *s, chore_work *w)
{
    int64_t clock_s = store_clock_s(s);
    return find_tier(s, w, HOUR_S, w->rules.keep_windows_s, clock_s) ||
           find_tier(s, w, DAY_S, w->rules.keep_hours_s, clock_s);
}

/* Frees the snapshot. */
static void write_sum(chore_work *w, snapshot *sum)
{
    chore_sum *last = &w->sums[w->sum_count - 1];
    ranges_tidy(&last->row.members);
    if (sum->revision) {
        free(sum->contributors);
        sum->contributor_count = last->row.members.count;
        sum->contributors =
            mem_copy(last->row.members.items, sum->contributor_count, sizeof(snapshot_id));
        sum->revision = last->row.revision;
    }
    sum->id = last->row.id;
    sum->window_start_s = w->span.start_s;
    sum->window_s = w->span.end_s - w->span.start_s;
    merging_limit_cells(sum);
    buffer frame = {0};
    codec_encode(sum, CODEC_COMPACT, &frame);
    last->frame_bytes = frame.length;
    fwrite(frame.data, 1, frame.length, w->sum_frames);
    buffer_free(&frame);
    snapshot_free(sum);
}

/* Another collector's revisions are numbered with gaps, and say what they hold by contributors. */
static bool continues(const snapshot_row *row, int64_t server_id, const snapshot *next)
{
    return row->server_id == server_id && row->id.stream == next->id.stream &&
           !row->revision == !next->revision &&
           (row->revision || row->id.last + 1 == next->id.first);
}

/* Takes over `next`, which is the snapshot of the current row. Returns the sum so far. */
static snapshot *add_row(chore_work *w, snapshot *sum, snapshot *next, sqlite3_stmt *rows)
{
    int64_t server_id = sqlite3_column_int64(rows, 1);
    if (sum && !continues(&w->sums[w->sum_count - 1].row, server_id, next)) {
        write_sum(w, sum);
        sum = NULL;
    }
    if (!sum)
        MEM_PUSH(w->sums, w->sum_count)->row = (snapshot_row){server_id, next->id};
    snapshot_row *row = &w->sums[w->sum_count - 1].row;
    summary sums = summary_read(rows, 3);
    summary_add_later(&row->sums, &sums);
    ranges_add_column(&row->members, rows, 2);
    row->revision = next->revision;
    row->id.first = next->revision ? next->id.first : row->id.first;
    row->id.last = next->id.last;
    if (!sum)
        return next;
    snapshot_add(sum, next);
    snapshot_free(next);
    merging_limit_samples(sum, SERVER_SAMPLE_ENTRIES);
    return sum;
}

static bool scratch_failed(const store *s, error *err)
{
    return error_set(err, "%s: %s. Make room on its disk", s->directory, strerror(errno));
}

static bool sum_servers(store *reader, chore_work *w, error *err)
{
    snapshot *sum = NULL;
    bool ok = true;
    sqlite3_stmt *rows =
        sql_query(reader->db,
                  "SELECT frame, server_id, members, " SUMMARY_COLUMNS " FROM snapshots"
                  " WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN ")"
                  " ORDER BY server_id, stream, first",
                  SPAN_TYPES, SPAN_ARGUMENTS(&w->span));
    while (ok && sql_row(reader->db, rows)) {
        snapshot *next = store_decode_frame(reader, sqlite3_column_int64(rows, 0), err);
        ok = next != NULL;
        if (ok)
            sum = add_row(w, sum, next, rows);
    }
    sql_stop(rows);
    if (sum)
        write_sum(w, sum);
    return ok && sql_ok(reader->db, err) &&
           ((fflush(w->sum_frames) == 0 && !ferror(w->sum_frames)) || scratch_failed(reader, err));
}

static bool roll_up(store *reader, chore_work *w, error *err)
{
    w->sum_frames = store_scratch_file(reader, err);
    return w->sum_frames && chore_sum_span(reader, w, err) && sum_servers(reader, w, err);
}

static window_times times_of(store *s, const window_span *span)
{
    window_times times = {0};
    sqlite3_stmt *row = sql_query(s->db,
                                  "SELECT max(touched_s), max(ages_from_s), max(expires_from_s)"
                                  " FROM windows WHERE" IN_SPAN,
                                  SPAN_TYPES, SPAN_ARGUMENTS(span));
    if (sql_row(s->db, row))
        times = (window_times){sqlite3_column_double(row, 0), sqlite3_column_int64(row, 1),
                               sqlite3_column_int64(row, 2)};
    sql_stop(row);
    return times;
}

static bool store_rollup(store *s, chore_work *w, error *err)
{
    if (!chore_span_unchanged(s, w))
        return true;
    window_times times = times_of(s, &w->span);
    sql_run(s->db, "DELETE FROM windows WHERE" IN_SPAN, SPAN_TYPES, SPAN_ARGUMENTS(&w->span));
    sql_run(
        s->db,
        "DELETE FROM prints WHERE pop = ?1 AND start_s >= ?2 AND start_s < ?3 AND NOT from_scan",
        "tll", w->pop, w->span.start_s, w->span.end_s);
    int64_t window = window_open(s, &w->span, times);
    buffer frame = {0};
    bool ok = true;
    rewind(w->sum_frames);
    for (const chore_sum *sum = w->sums; ok && sum < w->sums + w->sum_count; sum++) {
        frame.length = 0;
        char *bytes = buffer_extend(&frame, sum->frame_bytes);
        ok = fread(bytes, 1, frame.length, w->sum_frames) == frame.length || scratch_failed(s, err);
        if (ok)
            window_add_snapshot(s, window, &sum->row, bytes, frame.length);
    }
    buffer_free(&frame);
    window_changed(s, window, w->now_s);
    window_put_merge(s, window, store_counter(s, "version"), w->merges->merge, &w->merges->frame);
    sql_run(s->db, "UPDATE windows SET rolled = 1 WHERE id = ?1", "l", window);
    store_count(s, "rollups", 1);
    return ok;
}

const chore rollup_chore = {"rolling up", find_old, roll_up, store_rollup};

static int64_t delete_oldest(store *s, double before_s, double touched_before_s, int most)
{
    int64_t count = 0;
    sqlite3_stmt *rows = sql_query(
        s->db,
        "DELETE FROM windows WHERE id IN (SELECT id FROM windows WHERE expires_from_s <= ?1 AND"
        " touched_s <= ?2 ORDER BY expires_from_s LIMIT ?3) RETURNING pop, start_s, length_s",
        "ddi", before_s, touched_before_s, most);
    for (; sql_row(s->db, rows); count++)
        sql_run(s->db, "DELETE FROM prints WHERE pop = ?1 AND start_s >= ?2 AND start_s < ?2 + ?3",
                "tll", sql_text(rows, 0), (int64_t)sqlite3_column_int64(rows, 1),
                (int64_t)sqlite3_column_int64(rows, 2));
    return count;
}

int64_t chore_expire(store *s, const retention_rules *rules, double now_s)
{
    double before_s = (double)store_clock_s(s) - rules->retention_s;
    int64_t count = delete_oldest(s, before_s, now_s - rules->grace_s, EXPIRE_AT_ONCE);
    if (count) {
        store_count(s, "expired", count);
    } else if (rules->max_store_bytes && store_bytes(s) > rules->max_store_bytes) {
        count = delete_oldest(s, 0x1p62, 0x1p62, 1);
        store_count(s, "crowded_out", count);
    }
    if (!count)
        return 0;
    sql_run(s->db,
            "DELETE FROM servers WHERE NOT EXISTS"
            " (SELECT 1 FROM snapshots WHERE server_id = servers.id)",
            "");
    /* A number is remembered for as long as a window may hold it, and a good while more. */
    sql_run(s->db,
            "DELETE FROM seen WHERE expires_from_s < ?1 AND expires_from_s <"
            " (SELECT min(ages_from_s) FROM windows) - ?2",
            "di", before_s - rules->retention_s, 2 * DAY_S);
    return count;
}
