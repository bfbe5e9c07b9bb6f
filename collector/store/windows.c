#include "collector/store/windows.h"

#include <math.h>

#include "collector/store/sql.h"
#include "core/base/mem.h"

/* The shortest longer tier that holds the whole window, or 0. */
static int64_t rolls_to_s(const window_span *span)
{
    static const int64_t tiers[] = {HOUR_S, DAY_S, 0};
    const int64_t *tier = tiers;
    while (*tier && (span->end_s - span->start_s >= *tier ||
                     span->start_s / *tier != (span->end_s - 1) / *tier))
        tier++;
    return *tier;
}

int64_t window_open(store *s, const window_span *span, window_times times)
{
    return sql_integer(
        s,
        "INSERT INTO windows (pop, start_s, length_s, rolls_to_s, touched_s, ages_from_s,"
        " expires_from_s) VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (pop, start_s, length_s)"
        " DO UPDATE SET touched_s = $5, ages_from_s = greatest(windows.ages_from_s, $6),"
        " expires_from_s = greatest(windows.expires_from_s, $7) RETURNING id",
        "tllldll", span->pop, span->start_s, span->end_s - span->start_s, rolls_to_s(span),
        times.touched_s, times.ages_from_s, times.expires_from_s);
}

int64_t window_put_frame(store *s, int64_t start_s, int64_t length_s, const void *bytes,
                         size_t length)
{
    return sql_integer(
        s, "INSERT INTO frames (start_s, length_s, bytes) VALUES ($1, $2, $3) RETURNING id", "llb",
        start_s, length_s, bytes, length);
}

void snapshot_row_clear(snapshot_row *row)
{
    ranges_clear(&row->members);
    buffer_free(&row->traffic.classes);
}

void window_add_snapshot(store *s, int64_t window, const snapshot_row *row, const void *frame,
                         size_t length)
{
    buffer members = {0};
    ranges_pack(&row->members, &members);
    int64_t frame_id =
        sql_integer(s,
                    "INSERT INTO frames (start_s, length_s, bytes)"
                    " SELECT start_s, length_s, $2 FROM windows WHERE id = $1 RETURNING id",
                    "lb", window, frame, length);
    sql_run(s,
            "INSERT INTO snapshots (" SUMMARY_COLUMNS ", server_id, stream, first, last, revision,"
            " repeated, frame, frame_bytes, members, window_id, start_s, length_s)"
            " SELECT " SUMMARY_MARKS ", $27, $28, $29, $30, $31, $32, $33, $34, $35,"
            " id, start_s, length_s FROM windows WHERE id = $36",
            "sllllllllbl", &row->traffic, row->server_id, row->id.stream, row->id.first,
            row->id.last, row->revision, row->repeated, frame_id, (int64_t)length, members.data,
            members.length, window);
    buffer_free(&members);
}

/* Free its `classes`. */
static summary_row sum_snapshots(store *s, int64_t window)
{
    summary_total total = {0};
    summary_peak server = {0};
    class_sums classes = {0};
    summary_row row = {0}, sum = {.from_s = INFINITY};
    sql_rows rows = sql_query(s,
                              "SELECT " SNAPSHOT_ROW " FROM snapshots WHERE window_id = $1"
                              " AND repeated = 0 ORDER BY server_id, from_s",
                              "l", window);
    for (int64_t last_id = 0; sql_next(&rows, "llllls", ROW_FIELDS(row)); last_id = row.cache) {
        if (row.cache != last_id)
            summary_peak_clear(&server);
        summary_total_add(&total, &server, &row);
        class_sums_add_packed(&classes, &row.classes);
        sum.from_s = fmin(sum.from_s, row.from_s);
        sum.until_s = fmax(sum.until_s, row.until_s);
    }
    summary_peak_clear(&server);
    buffer_free(&row.classes);
    sum.servers = total.servers;
    sum.sums = total.sums;
    class_sums_pack(&classes, &sum.classes);
    return sum;
}

summary window_changed(store *s, int64_t window, double due_s)
{
    summary_row sum = sum_snapshots(s, window);
    if (sum.servers)
        sql_run(s,
                "UPDATE windows SET (" SUMMARY_COLUMNS ") = (" SUMMARY_MARKS "), servers = $27,"
                " version = $28,"
                " due_s = CASE WHEN merged_version < version THEN least(due_s, $29) ELSE $29 END,"
                " snapshot_bytes = (SELECT sum(frame_bytes) FROM snapshots WHERE window_id = $30)"
                " WHERE id = $30",
                "slldl", &sum, sum.servers, store_count(s, "version", 1), due_s, window);
    else
        sql_run(s, "DELETE FROM windows WHERE id = $1", "l", window);
    buffer_free(&sum.classes);
    return sum.sums;
}

void window_list_add(window_list *list, int64_t window)
{
    *MEM_PUSH(list->items, list->count) = window;
}

void window_put_merge(store *s, int64_t window, int64_t version, const snapshot *merge,
                      const buffer *frame)
{
    /* The id of a deleted window may have been given to another. */
    if (sql_integer(
            s,
            "SELECT 1 FROM windows WHERE id = $1 AND pop = $2 AND start_s = $3 AND length_s = $4",
            "ltll", window, merge->pop, merge->window_start_s, merge->window_s))
        sql_run(
            s,
            "UPDATE windows SET merged_version = $2, frame = $3, frame_bytes = $4, method = $5,"
            " merged_requests = $6, kept_whole = 1 WHERE id = $1",
            "llllid", window, version,
            window_put_frame(s, merge->window_start_s, merge->window_s, frame->data, frame->length),
            (int64_t)frame->length, (int)merge->method, merge->total.requests);
}
