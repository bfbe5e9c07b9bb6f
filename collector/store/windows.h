/* Writing windows and their snapshots. Each function joins the caller's transaction. */
#pragma once

#include "collector/store/ingest/ranges.h"
#include "collector/store/internal.h"
#include "collector/store/summary.h"

/* The windows of a POP that lie within a stretch of time. */
typedef struct {
    const char *pop;
    int64_t start_s, end_s;
    int64_t length_s; /* only those of this length; 0 for all */
} window_span;

/* A condition on a row of `windows`, and the four arguments, ?1 to ?4, that go with it. */
#define IN_SPAN                                                    \
    " pop = ?1 AND windows.start_s >= ?2 AND windows.start_s < ?3" \
    " AND windows.start_s + windows.length_s <= ?3 AND ?4 IN (0, windows.length_s) "
#define SPAN_TYPES "tlll"
#define SPAN_ARGUMENTS(span) (span)->pop, (span)->start_s, (span)->end_s, (span)->length_s

typedef struct {
    double touched_s;                    /* wall time */
    int64_t ages_from_s, expires_from_s; /* log time */
} window_times;

/* The id of the window that is the whole of `span`, made if need be. Its times only rise. */
int64_t window_open(store *s, const window_span *span, window_times times);

/* A snapshot, as it is stored. */
typedef struct {
    int64_t server_id;
    snapshot_id id;
    uint64_t revision;
    range_set members;
    summary sums;
} snapshot_row;

void window_add_snapshot(store *s, int64_t window, const snapshot_row *row, const void *frame,
                         size_t length);

/* Follows a change to its snapshots: sums them up and makes it pending, to be merged by `due_s` at
 * the latest. A window that has none left goes. */
void window_changed(store *s, int64_t window, double due_s);

/* Stores the merge of that version, whose frame is `frame`. False if the window has gone. */
bool window_put_merge(store *s, int64_t window, int64_t version, const snapshot *merge,
                      const buffer *frame);
