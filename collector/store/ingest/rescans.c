#include "collector/store/ingest/rescans.h"

#include "collector/calculus/caches.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/codec.h"

/* More streams than this under one name are separate servers, and too many to compare. */
enum { MOST_STREAMS = 6 };

typedef struct {
    int64_t server_id, start_s, end_s;
} server_span;

#define OF_SERVER_SPAN " server_id = $1 AND start_s >= $2 AND start_s < $3 "
#define WITHIN_SPAN OF_SERVER_SPAN "AND start_s + length_s <= $3 "
#define MEETING_SPAN \
    " server_id = $1 AND start_s > $2 - 86400 AND start_s < $3 AND start_s + length_s > $2 "
#define SPAN_ARGUMENTS(span) (span)->server_id, (span)->start_s, (span)->end_s

/* False if there is nothing to compare yet. With windows of another length, the span is widened to
 * theirs once this stream has as many requests as they have. Until then this window is compared
 * alone, unless this stream may yet come to hold all of theirs and more. */
static bool find_others(store *s, const snapshot *head, server_span *span)
{
    int64_t streams = 0, start_s = 0, end_s = 0, other_lengths = 0;
    double theirs = 0, their_from_s = 0, their_until_s = 0, ours = 0, our_from_s = 0;
    sql_get(s,
            "SELECT count(DISTINCT stream), min(start_s), max(start_s + length_s),"
            " max(abs(length_s - $5)), sum(requests * (1 - repeated)),"
            " min(coalesce(from_s, start_s)), max(coalesce(until_s, start_s + length_s))"
            " FROM snapshots WHERE" MEETING_SPAN "AND stream != $4",
            "lllll>llllddd", SPAN_ARGUMENTS(span), head->id.stream, head->window_s, &streams,
            &start_s, &end_s, &other_lengths, &theirs, &their_from_s, &their_until_s);
    if (!streams || streams >= MOST_STREAMS)
        return false;
    server_span wide = {span->server_id, MIN(span->start_s, start_s), MAX(span->end_s, end_s)};
    sql_get(s,
            "SELECT sum(requests), min(coalesce(from_s, start_s)) FROM snapshots"
            " WHERE" OF_SERVER_SPAN "AND stream = $4",
            "llll>dd", SPAN_ARGUMENTS(&wide), head->id.stream, &ours, &our_from_s);
    if (!other_lengths || ours >= theirs) {
        *span = wide;
        return true;
    }
    bool is_longest = wide.end_s - wide.start_s == head->window_s;
    bool theirs_is_full =
        their_from_s <= (double)wide.start_s && their_until_s >= (double)wide.end_s;
    return theirs_is_full || our_from_s > their_from_s + 1 ||
           (is_longest && our_from_s < their_from_s - 1);
}

/* The sum of each stream's snapshots, with the stream `first` first. Returns how many. */
static size_t sum_streams(store *s, const server_span *span, uint64_t first,
                          snapshot *sums[MOST_STREAMS])
{
    size_t count = 0;
    sql_rows rows = sql_query(s,
                              "SELECT frame FROM snapshots WHERE" MEETING_SPAN
                              "AND (repeated = 0 OR length_s <= $3 - $2) "
                              "ORDER BY stream != $4, repeated DESC, stream, first",
                              "llll", SPAN_ARGUMENTS(span), first);
    for (int64_t frame; sql_next(&rows, "l", &frame);) {
        error damage; /* the window's merge reports it */
        snapshot *part = store_decode_frame(s, frame, &damage);
        size_t i = 0;
        while (part && i < count && sums[i]->id.stream != part->id.stream)
            i++;
        if (part && i == count && count < MOST_STREAMS) {
            sums[count++] = part;
            continue;
        }
        if (part && i < count)
            snapshot_add(sums[i], part);
        snapshot_free(part);
    }
    return count;
}

static void mark(store *s, int64_t id, bool repeated, window_list *changed)
{
    int64_t window = sql_integer(
        s,
        "UPDATE snapshots SET repeated = $2 WHERE id = $1 AND repeated != $2 RETURNING window_id",
        "li", id, repeated);
    if (window)
        window_list_add(changed, window);
}

static void replace(store *s, int64_t id, const snapshot *by, window_list *changed)
{
    snapshot_row row = {.id = by->id, .traffic = summary_row_of(by)};
    AUTO(buffer) frame = {0};
    codec_encode(by, CODEC_COMPACT, &frame);
    int64_t window;
    if (sql_get(s, "DELETE FROM snapshots WHERE id = $1 RETURNING window_id, server_id, members",
                "l>llm", id, &window, &row.server_id, &row.members)) {
        window_add_snapshot(s, window, &row, frame.data, frame.length);
        window_list_add(changed, window);
    }
    snapshot_row_clear(&row);
}

/* The sums of a server's streams, and which of them are wholly in another. */
typedef struct {
    snapshot *sums[MOST_STREAMS];
    bool repeated[MOST_STREAMS];
    size_t count;
} readings;

/* Where neither holds all of the other, the reading that begins earlier keeps what they share. */
static bool begins_earlier(const readings *r, size_t earlier, size_t later)
{
    return !r->repeated[earlier] && r->sums[earlier]->from_us + US_PER_S < r->sums[later]->from_us;
}

/* Marks or trims one snapshot of reading `i`. Returns whether any of it was read before. */
static bool review_snapshot(store *s, int64_t id, int64_t frame, const readings *r, size_t i,
                            window_list *changed)
{
    AUTO(snapshot) *part = NULL;
    bool repeated = r->repeated[i], trimmed = false;
    for (size_t k = 0; k < r->count && !repeated; k++) {
        error damage; /* the window's merge reports it */
        if (!begins_earlier(r, k, i) || (!part && !(part = store_decode_frame(s, frame, &damage))))
            continue;
        repeated = caches_is_rescan(part, r->sums[k], false);
        trimmed |= !repeated && caches_trim_rescan(part, r->sums[k]);
    }
    if (trimmed && !repeated)
        replace(s, id, part, changed);
    else
        mark(s, id, repeated, changed);
    return repeated || trimmed;
}

/* Returns whether any of the snapshot numbered `wanted` was read before. */
static bool review_reading(store *s, const server_span *span, const readings *r, size_t i,
                           uint64_t wanted, window_list *changed)
{
    struct stored {
        int64_t id, frame;
        uint64_t first;
    } *found = NULL, next;
    size_t count = 0;
    sql_rows rows =
        sql_query(s, "SELECT id, frame, first FROM snapshots WHERE" WITHIN_SPAN "AND stream = $4",
                  "llll", SPAN_ARGUMENTS(span), r->sums[i]->id.stream);
    while (sql_next(&rows, "lll", &next.id, &next.frame, &next.first))
        *MEM_PUSH(found, count) = next;
    bool came_before = false;
    for (size_t k = 0; k < count; k++)
        came_before |= review_snapshot(s, found[k].id, found[k].frame, r, i, changed) &&
                       found[k].first == wanted;
    free(found);
    return came_before;
}

bool rescans_review(store *s, int64_t server_id, const snapshot *head, window_list *changed)
{
    server_span span = {server_id, head->window_start_s, head->window_start_s + head->window_s};
    if (head->revision || !find_others(s, head, &span))
        return false;
    readings r = {0};
    r.count = sum_streams(s, &span, head->id.stream, r.sums);
    /* Of two equal streams, the earlier in this order is the repeat. */
    for (size_t i = 0; i < r.count; i++)
        for (size_t k = 0; k < r.count && !r.repeated[i]; k++)
            r.repeated[i] =
                k != i && !r.repeated[k] && caches_is_rescan(r.sums[i], r.sums[k], false);
    bool came_before = false;
    for (size_t i = 0; i < r.count; i++)
        came_before |= review_reading(s, &span, &r, i, head->id.first, changed) && i == 0;
    for (size_t i = 0; i < r.count; i++)
        snapshot_free(r.sums[i]);
    return came_before;
}
