/* Writing windows and their snapshots. Each function joins the caller's transaction. */
#pragma once

#include "collector/store/ingest/ranges.h"
#include "collector/store/store.h"
#include "collector/store/summary.h"

/* The windows of a POP that lie within a stretch of time. */
typedef struct {
    const char *pop;
    int64_t start_s, end_s;
    int64_t length_s; /* only those of this length; 0 for all */
} window_span;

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
    summary_row traffic;
    int64_t repeated; /* see ingest/rescans.h */
} snapshot_row;

void snapshot_row_clear(snapshot_row *row);

void window_add_snapshot(store *s, int64_t window, const snapshot_row *row, const void *frame,
                         size_t length);

/* Call it after a change to its snapshots. Sums their summaries, and makes the window pending, to
 * be merged by `due_s` at the latest. A window that has no snapshot left that counts is deleted.
 * Returns the new sums. */
summary window_changed(store *s, int64_t window, double due_s);

/* Windows' ids, perhaps with repeats. Zeroed, it is empty. */
typedef struct {
    int64_t *items;
    size_t count;
} window_list;

void window_list_add(window_list *list, int64_t window);

/* Stores the merge of that version, whose frame is `frame`, unless the window has been deleted. */
void window_put_merge(store *s, int64_t window, int64_t version, const snapshot *merge,
                      const buffer *frame);

/* Adds a frame and returns its id. It is deleted with the row that names it. The start and the
 * length are those of a stored window that it lasts as long as, or else 0. PostgreSQL partitions
 * frames by them. */
int64_t window_put_frame(store *s, int64_t start_s, int64_t length_s, const void *bytes,
                         size_t length);
