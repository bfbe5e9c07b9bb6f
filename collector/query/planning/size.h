/* The least cache that meets some hit rates or, given prices, the cheapest that does. */
#pragma once

#include "collector/plan/size/targets.h"
#include "collector/query/planning/workload.h"

typedef struct {
    int policy;   /* a rank_policy */
    volume rates; /* for all the traffic; 0 asks for nothing */
    target_settings targets;
    const tariff *tariff; /* which may have no prices */
    unsigned weights;     /* as in subject_needs */
} size_question;

/* The cache that is there now, with the same traffic. */
typedef struct {
    double bytes; /* 0 if it is not known */
    volume rates;
    volume observed; /* the log's own hit rates; NAN if it has no cache status */
    double usd;      /* a month; NAN without a size or prices, and infinite if it is not on sale */
    bool
        pooled; /* the servers could not be read apart, so these are for one cache of their total */
} size_today;

/* Starts zeroed. It borrows the tariff, and points into itself, so it must not be copied. */
typedef struct {
    workload traffic, field; /* in the second, bytes are the tariff's cost field */
    double bytes;            /* the answer, or the nearest to one */
    curve_point *points;     /* at that size: see workload_points() */
    bool pooled;             /* it is for one cache that takes several servers' traffic */
    size_today today;
    bool reached;    /* some size meets the targets, although it may not be on sale */
    error shortfall; /* why there is no answer; its kind is 0 if there is one */
    bool too_short;
    miss_costs misses;
    bool priced; /* there are prices and an answer, and then the rest is set */
    gain saved;
    cost_model costs;
    cheapest best;
} size_answer;

/* Clear the answer whether or not this fails. */
bool size_query(const subject *s, const size_question *q, size_answer *a, provenance *p,
                error *err);
void size_answer_clear(size_answer *a);
