/* The store's upkeep, as a table of chores. Each finds its next piece of work and does the heavy
 * part on a reader, and then the writer stores the outcome, unless the store has moved on. */
#pragma once

#include "collector/store/merge/merge.h"

typedef struct {
    double keep_windows_s, keep_hours_s, retention_s, grace_s, max_store_bytes;
} retention_rules;

typedef struct {
    int64_t window, version;
    snapshot *merge;
    buffer frame;
} chore_merge;

typedef struct {
    snapshot_row row;
    size_t frame_bytes;
} chore_sum;

/* One piece of work. */
typedef struct {
    double now_s;
    retention_rules rules;

    char *pop;
    window_span span;
    int64_t version, window_count; /* the newest in the span, and how many it has */
    chore_merge *merges;
    size_t merge_count;
    chore_sum *sums; /* each server's, rolled up; their frames are end to end in the file */
    size_t sum_count;
    FILE *sum_frames;
} chore_work;

typedef struct {
    const char *name;
    /* Quick. Whether there is work; if so it sets `pop` and `span`. */
    bool (*find)(store *s, chore_work *w);
    bool (*prepare)(store *reader, chore_work *w, error *err);
    /* In a transaction. */
    bool (*finish)(store *s, chore_work *w, error *err);
} chore;

/* Merges pending windows; adds up finished hours for long queries; rolls up old windows. */
extern const chore merge_chore, hour_chore, rollup_chore;

/* For find(): takes the POP, the start and the end from the first row, if there is one. */
bool chore_take_span(store *s, chore_work *w, sqlite3_stmt *rows);

/* For prepare(): makes the span's one merge by merging_sum(), and notes the span's state. */
bool chore_sum_span(store *reader, chore_work *w, error *err);

/* For finish(): whether the span is as chore_sum_span() found it. */
bool chore_span_unchanged(store *s, const chore_work *w);

void chore_work_clear(chore_work *w);

/* When the first pending window is due, on the wall clock; 0 if none is pending. */
double chore_next_merge_s(store *s);

/* Deletes a few windows that are past retention, or the oldest if the store is over its size.
 * Returns how many. In a transaction. */
int64_t chore_expire(store *s, const retention_rules *rules, double now_s);
