/* Servers as they are deployed: separate caches, which grow and shrink together. A size is their
 * total, of which each has the share that it has today. Each server's curve is read at its own part
 * of the size, and the results are weighted by traffic. */
#pragma once

#include "collector/source/source.h"
#include "core/descriptor/curve.h"

/* The servers of a feed. Set the first four members, and leave the rest zero. */
typedef struct {
    double fallback_bytes; /* the size of a server whose snapshots have none */
    double each_bytes;     /* every server's size, in place of its own; or 0 */
    /* The feed is the input of a mix. Scans of one name are then one server even if they are of the
     * same time, and a second scan of a log counts if it has other classes. */
    bool for_mix;
    /* The survey adds up each server's windows, as curve_sum() does. A question with no mix then
     * reads those sums, and not the feed again, unless they took too much memory. */
    bool sums_windows;

    size_t count;        /* of those that run today */
    size_t retired;      /* that ended over a day before the others; their traffic counts */
    double total_bytes;  /* of their latest sizes; 0 if any has none */
    const char *unsized; /* the name of one that has none, or NULL */
    bool any_sized;
    int64_t resized_s;      /* when the last change of a size came, or 0 */
    bool has_merges;        /* some are a collector's merge of several, which it cannot see into */
    double footprint_bytes; /* the sum of theirs */
    double top_bytes;       /* the total at which each holds all that it has seen */
    text_list classes;

    text_list keys; /* beside `runs` */
    struct server_run *runs;
    struct run_sum *sums; /* in the order of their starts */
    size_t sum_count, summed_classes;
    provenance surveyed;
} deployed;

/* Reads the feed once, to find the servers. Clear `d` whether or not this succeeds. */
bool deployed_survey(feed *f, deployed *d, error *err);
/* Keeps the first four members. */
void deployed_clear(deployed *d);

/* Whether each server can be given these settings by itself: they combine no servers, and the mix
 * subtracts nothing. */
bool deployed_allows(const deployed *d, const mix_settings *settings);

/* Warns of servers that have gone, changed size or are merges. deployed_read() does so itself. */
void deployed_warn(const deployed *d, notes *out);

/* The server that a snapshot is from. */
typedef struct {
    size_t number; /* from 0 */
    double share;  /* of the total size; all have the same if any has no size */
} deployed_server;

typedef bool deployed_fn(void *context, const snapshot *s, deployed_server server, error *err);

typedef struct {
    const char *mix;          /* applied to each server's traffic; or NULL */
    number_list totals;       /* the sizes at which to read the curves */
    deployed_fn *on_snapshot; /* is given each snapshot that counts; or NULL */
    void *context;
} deployed_question;

/* What the servers do together at each of a question's sizes. Starts zeroed. */
typedef struct {
    size_t size_count;
    double seconds;
    text_list classes;
    struct point_sum *sums; /* for all traffic and then each class: a row of sizes */
} deployed_curve;

/* Reads the feed that was surveyed. `out` and `p` may be NULL. Clear `out` whether or not this
 * succeeds. */
bool deployed_read(feed *f, const deployed *d, const deployed_question *q, deployed_curve *out,
                   provenance *p, error *err);
void deployed_curve_clear(deployed_curve *c);

/* `class_name` is NULL for all traffic. */
curve_point deployed_point(const deployed_curve *c, const char *class_name, size_t size_index);
