/* Each class's hit rates after a mix, before it, and alone in the cache. */
#pragma once

#include "collector/query/subject.h"
#include "collector/query/traffic.h"

typedef struct {
    number_list sizes;           /* if empty, today's, or a round tenth of the footprint */
    source_window_fn *on_window; /* is also given each mixed window; or NULL */
    void *context;
} mix_question;

/* A point has no traffic where the class is absent. `alone` is for single classes only. */
typedef struct {
    double cache_bytes;
    const char *class_name; /* NULL for all the traffic */
    curve_point after, before, alone;
} mix_row;

/* Starts zeroed. */
typedef struct {
    traffic after;
    curve *sources; /* the sum of their snapshots, which is their curve if they are one cache */
    size_t servers; /* the separate caches before the mix: they divide each size, or are its
                       children */
    /* For each size: all the traffic, each class of the mix, and each class that it leaves out. */
    mix_row *rows;
    size_t row_count;
} mix_answer;

/* Clear the answer whether or not this succeeds. */
bool mix_query(const subject *s, const mix_question *q, mix_answer *a, provenance *p, error *err);
void mix_answer_clear(mix_answer *a);
