/* Separate caches, as they are deployed: each server's curve is read at its own size, and the
 * results are weighted by traffic. */
#pragma once

#include "collector/source/feed.h"
#include "core/descriptor/curve.h"

typedef struct {
    source_window_fn *on_snapshot; /* is given each snapshot that counts */
    void *context;
    /* Each is divided among the servers in proportion to their own sizes, or equally if any has
     * none. If it is empty, each server has its own size, or else `fallback_bytes`. */
    number_list totals;
    double fallback_bytes;
    /* Scans of the same time are separate servers even under one name. Otherwise each is read at
     * that server's whole size. */
    bool by_scan;
} deployed_question;

typedef struct point_sum point_sum;

/* Starts zeroed. */
typedef struct {
    size_t server_count, size_count;
    double own_bytes; /* the sum of the servers' own sizes; 0 if any has none */
    double seconds;
    text_list classes;
    point_sum *sums; /* for all traffic and then each class: a row of sizes */
} deployed;

/* Clear `d` whether or not this succeeds. */
bool deployed_read(feed *f, const deployed_question *q, deployed *d, error *err);
void deployed_clear(deployed *d);

/* `class_name` is NULL for all traffic. */
curve_point deployed_point(const deployed *d, const char *class_name, size_t size_index);
