#include "collector/store/windows.h"

#include "collector/store/sql.h"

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

int64_t window_put_frame(store *s, const void *bytes, size_t length)
{
    return sql_integer(s, "INSERT INTO frames (bytes) VALUES ($1) RETURNING id", "b", bytes,
                       length);
}

void window_add_snapshot(store *s, int64_t window, const snapshot_row *row, const void *frame,
                         size_t length)
{
    buffer members = {0};
    ranges_pack(&row->members, &members);
    sql_run(s,
            "INSERT INTO snapshots (" SUMMARY_COLUMNS ", server_id, stream, first, last, revision,"
            " frame, frame_bytes, members, window_id, start_s, length_s) SELECT " SUMMARY_MARKS
            ", $19, $20, $21, $22, $23, $24, $25, $26, id, start_s, length_s"
            " FROM windows WHERE id = $27",
            "slllllllbl", &row->sums, row->server_id, row->id.stream, row->id.first, row->id.last,
            row->revision, window_put_frame(s, frame, length), (int64_t)length, members.data,
            members.length, window);
    buffer_free(&members);
}

#define SUM_OF(name) "sum(" #name ") AS " #name ", "
#define SUMS SUMMARY_SUMS(SUM_OF)

void window_changed(store *s, int64_t window, double due_s)
{
    /* A server's cache counts once, however many parts it sent. */
    sql_run(s,
            "UPDATE windows SET version = $2,"
            " due_s = CASE WHEN merged_version < version THEN least(due_s, $3) ELSE $3 END,"
            " (servers, snapshot_bytes, " SUMMARY_COLUMNS ") ="
            " (SELECT count(*), sum(frame_bytes), " SUMS "sum(cache_bytes) FROM"
            "  (SELECT sum(frame_bytes) AS frame_bytes, " SUMS "max(cache_bytes) AS cache_bytes"
            "   FROM snapshots WHERE window_id = $1 GROUP BY server_id) AS caches) WHERE id = $1",
            "lld", window, store_count(s, "version", 1), due_s);
    sql_run(s, "DELETE FROM windows WHERE id = $1 AND servers = 0", "l", window);
}

void window_put_merge(store *s, int64_t window, int64_t version, const snapshot *merge,
                      const buffer *frame)
{
    /* The id of a deleted window may have been given to another. */
    if (sql_integer(
            s,
            "SELECT 1 FROM windows WHERE id = $1 AND pop = $2 AND start_s = $3 AND length_s = $4",
            "ltll", window, merge->pop, merge->window_start_s, merge->window_s))
        sql_run(s,
                "UPDATE windows SET merged_version = $2, frame = $3, frame_bytes = $4, method = $5,"
                " merged_requests = $6 WHERE id = $1",
                "llllid", window, version, window_put_frame(s, frame->data, frame->length),
                (int64_t)frame->length, (int)merge->method, merge->total.requests);
}
