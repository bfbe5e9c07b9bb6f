/* The store's background work. A task finds its next job on the writer, and computes it on a
 * reader. Then the writer stores the result, unless the windows have changed meanwhile. */
#pragma once

#include "collector/store/merge/merge.h"

typedef struct {
    double keep_windows_s, keep_hours_s, retention_s, grace_s, max_store_bytes, keep_whole_s;
} retention_rules;

typedef struct {
    int64_t window, version;
    snapshot *merge;
    buffer frame;
} task_merge;

/* A server's snapshots, rolled up. */
typedef struct {
    snapshot_row row;
    size_t frame_bytes;
} task_sum;

/* The new bytes of a stored frame. */
typedef struct {
    int64_t id;
    buffer bytes;
} task_frame;

/* Set the first two members, and leave the rest zero. */
typedef struct {
    double now_s;
    retention_rules rules;

    window_span span;              /* owns its `pop` */
    int64_t version, window_count; /* the newest in the span, and how many it has */
    task_merge *merges;
    size_t merge_count;
    task_sum *sums; /* their frames are end to end in `sum_frames` */
    size_t sum_count;
    FILE *sum_frames;
    task_frame *frames;
    size_t frame_count;
    struct task_causes *causes;
    size_t cause_count;
} task_job;

typedef struct {
    const char *name;
    /* Quick. Whether there is a job; if so it sets `span`. */
    bool (*find)(store *s, task_job *job);
    bool (*compute)(store *reader, task_job *job, error *err);
    /* In a transaction. */
    void (*save)(store *s, task_job *job);
} maintenance_task;

/* Merges pending windows; adds up finished hours for long queries; rolls up old windows; thins
 * those that are no longer recent; counts the causes of misses for SQL. */
extern const maintenance_task merge_task, hour_task, rollup_task, thinning_task, causes_task;

void task_job_clear(task_job *job);
void task_causes_clear(task_job *job); /* its part of that */

/* Deletes the counted causes of the hours and days that start in the span. */
void store_forget_causes(store *s, const window_span *span);

/* For compute(): makes the span's one merge by store_sum_windows(), and notes the span's state. */
bool task_sum_span(store *reader, task_job *job, error *err);
/* For save(): whether the span is as task_sum_span() found it. */
bool task_span_unchanged(store *s, const task_job *job);

/* How many windows await their merge. */
int64_t store_pending_windows(store *s);
/* When the first that falls to this collector is due, on the wall clock; 0 if there is none. */
double store_next_merge_s(store *s);
/* Sets when those of a POP are due, or with NULL those of all. */
void store_reschedule_merges(store *s, const char *pop, double due_s);

/* Deletes a few things that are past retention, or one if the store is over its size.
 * Returns how many. In a transaction. */
int64_t store_expire(store *s, const retention_rules *rules, double now_s);
