#include "collector/store/ingest/rescans.h"

#include "collector/calculus/caches.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"

/* More streams than this under one name are separate servers, and too many to compare. */
enum { MOST_STREAMS = 6 };

typedef struct {
    int64_t server_id, start_s, end_s;
} server_span;

#define OF_SERVER_SPAN " server_id = $1 AND start_s >= $2 AND start_s < $3 "
#define SPAN_ARGUMENTS(span) (span)->server_id, (span)->start_s, (span)->end_s

/* Widens the span to the other streams' windows that meet it. False if there is nothing to compare:
 * with windows of another length, not until this stream has as many requests as they have. */
static bool find_others(store *s, const snapshot *head, server_span *span)
{
    int64_t streams = 0, start_s = 0, end_s = 0, other_lengths = 0;
    double theirs = 0, ours = 0;
    sql_get(s,
            "SELECT count(DISTINCT stream), min(start_s), max(start_s + length_s),"
            " max(abs(length_s - $6)), sum(requests * (1 - repeated)) FROM snapshots"
            " WHERE server_id = $1 AND start_s > $2 - $5 AND start_s < $3"
            " AND start_s + length_s > $2 AND stream != $4",
            "llllil>lllld", SPAN_ARGUMENTS(span), head->id.stream, DAY_S, head->window_s, &streams,
            &start_s, &end_s, &other_lengths, &theirs);
    if (!streams || streams >= MOST_STREAMS)
        return false;
    *span = (server_span){span->server_id, MIN(span->start_s, start_s), MAX(span->end_s, end_s)};
    sql_get(s, "SELECT sum(requests) FROM snapshots WHERE" OF_SERVER_SPAN "AND stream = $4",
            "llll>d", SPAN_ARGUMENTS(span), head->id.stream, &ours);
    return !other_lengths || ours >= theirs;
}

/* The sum of each stream's snapshots, with the stream `first` first. Returns how many. */
static size_t sum_streams(store *s, const server_span *span, uint64_t first,
                          snapshot *sums[MOST_STREAMS])
{
    size_t count = 0;
    sql_rows rows = sql_query(s,
                              "SELECT frame FROM snapshots WHERE" OF_SERVER_SPAN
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

static void mark(store *s, const server_span *span, uint64_t stream, bool repeated,
                 window_list *changed)
{
    sql_rows rows = sql_query(s,
                              "UPDATE snapshots SET repeated = $5 WHERE" OF_SERVER_SPAN
                              "AND stream = $4 AND repeated != $5 RETURNING window_id",
                              "lllli", SPAN_ARGUMENTS(span), stream, repeated);
    for (int64_t window; sql_next(&rows, "l", &window);)
        window_list_add(changed, window);
}

bool rescans_review(store *s, int64_t server_id, const snapshot *head, window_list *changed)
{
    server_span span = {server_id, head->window_start_s, head->window_start_s + head->window_s};
    if (head->revision || !find_others(s, head, &span))
        return false;
    snapshot *sums[MOST_STREAMS];
    bool repeated[MOST_STREAMS] = {0};
    size_t count = sum_streams(s, &span, head->id.stream, sums);
    /* Of two equal streams, the earlier in this order is the repeat. */
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; k < count && !repeated[i]; k++)
            repeated[i] = k != i && !repeated[k] && caches_is_rescan(sums[i], sums[k], false);
        mark(s, &span, sums[i]->id.stream, repeated[i], changed);
    }
    for (size_t i = 0; i < count; i++)
        snapshot_free(sums[i]);
    return repeated[0];
}
