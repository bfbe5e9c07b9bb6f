/* The cheapest sizes for a tier of children and for a parent behind them. */
#pragma once

#include "collector/query/planning/workload.h"

typedef struct {
    hierarchy_prices prices; /* with 0 children, there are as many as the servers measured */
    /* If `zipf` is set, the subject is not read, and the rest describes the traffic. */
    bool zipf;
    double skew, objects, object_bytes, requests_per_s;
} hierarchy_question;

/* What one method finds. */
typedef struct {
    hierarchy_prices prices; /* with the number of children that it is for */
    double bytes;            /* that all the children would fetch in a month if nothing hit */
    hierarchy_plan plans[HIERARCHY_WAYS];
} hierarchy_sizes;

/* Starts zeroed. For Zipf traffic, only `model` is set. */
typedef struct {
    hierarchy_sizes model; /* by the paper's equations */
    /* By LRU curves. A log that fits in memory is replayed for the children that were asked for.
     * Snapshots can tell only of the servers that made them. */
    hierarchy_sizes measured;
    workload traffic;
    bool too_short;
    /* The model keeps objects that came once or twice, and counts even their first use as a hit. */
    bool too_short_for_model;
} hierarchy_answer;

/* Clear the answer's `traffic` whether or not this fails. */
bool hierarchy_query(const subject *s, const hierarchy_question *q, hierarchy_answer *a,
                     provenance *p, error *err);
