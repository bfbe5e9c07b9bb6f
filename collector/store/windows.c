#include "collector/store/windows.h"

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
        s->db,
        "INSERT INTO windows (pop, start_s, length_s, rolls_to_s, touched_s, ages_from_s,"
        " expires_from_s) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET"
        " touched_s = ?5, ages_from_s = max(ages_from_s, ?6),"
        " expires_from_s = max(expires_from_s, ?7) RETURNING id",
        "tllldll", span->pop, span->start_s, span->end_s - span->start_s, rolls_to_s(span),
        times.touched_s, times.ages_from_s, times.expires_from_s);
}

void window_add_snapshot(store *s, int64_t window, const snapshot_row *row, const void *frame,
                         size_t length)
{
    buffer members = {0};
    ranges_pack(&row->members, &members);
    sql_run(s->db,
            "INSERT INTO snapshots (server_id, stream, first, last, revision, frame, frame_bytes,"
            " members, " SUMMARY_COLUMNS ", window_id, start_s, length_s)"
            " SELECT ?, ?, ?, ?, ?, ?, ?, ?, " SUMMARY_MARKS ", id, start_s, length_s"
            " FROM windows WHERE id = ?",
            "lllllllbDl", row->server_id, row->id.stream, row->id.first, row->id.last,
            row->revision, store_put_frame(s, frame, length), (int64_t)length, members.data,
            members.length, row->sums.numbers, (size_t)SUMMARY_COUNT, window);
    buffer_free(&members);
}

void window_changed(store *s, int64_t window, double due_s)
{
    sql_run(s->db,
            "UPDATE windows SET version = ?2,"
            " due_s = iif(merged_version < version, min(due_s, ?3), ?3),"
            " (servers, snapshot_bytes, " SUMMARY_COLUMNS ") ="
            " (SELECT count(*), sum(frame_bytes), " SUMMARY_OVER_CACHES " FROM"
            "  (SELECT sum(frame_bytes) AS frame_bytes, " SUMMARY_OVER_TIME
            "   FROM snapshots WHERE window_id = ?1 GROUP BY server_id)) WHERE id = ?1",
            "lld", window, store_count(s, "version", 1), due_s);
    sql_run(s->db, "DELETE FROM windows WHERE id = ?1 AND servers = 0", "l", window);
}

bool window_put_merge(store *s, int64_t window, int64_t version, const snapshot *merge,
                      const buffer *frame)
{
    /* The row of a window that has gone may have been given to another. */
    if (!sql_integer(s->db,
                     "SELECT 1 FROM windows WHERE id = ?1 AND pop = ?2 AND start_s = ?3"
                     " AND length_s = ?4",
                     "ltll", window, merge->pop, merge->window_start_s, merge->window_s))
        return false;
    sql_run(s->db,
            "UPDATE windows SET merged_version = ?2, frame = ?3, frame_bytes = ?4, method = ?5,"
            " merged_requests = ?6 WHERE id = ?1",
            "llllid", window, version, store_put_frame(s, frame->data, frame->length),
            (int64_t)frame->length, (int)merge->method, merge->total.requests);
    return true;
}
