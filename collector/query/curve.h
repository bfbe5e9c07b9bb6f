/* Hit rate by cache size: one minus the miss ratio curve. */
#pragma once

#include "collector/query/subject.h"
#include "collector/query/traffic.h"

typedef struct {
    number_list sizes; /* if empty, round ones, or as deployed the servers' own */
    bool fine;         /* ten round sizes a decade */
    bool as_deployed;  /* each server is a separate cache, and a size is their total */
} curve_question;

/* What a cache of one size does. */
typedef struct {
    double cache_bytes;
    curve_point all, *classes; /* in the order of the traffic's classes */
    bool lower_bound;          /* it never filled */
    bool warming;              /* it was still filling for much of the time */
} curve_row;

/* Starts zeroed. */
typedef struct {
    traffic traffic;
    size_t servers; /* as deployed; 0 for one cache */
    curve_row *rows;
    size_t row_count;
    double cache_bytes;    /* today's size, or 0 if that is not known */
    bool predicts_today;   /* `predicted` is set */
    curve_point predicted; /* at today's size */
    curve_point observed;  /* the total and the hits of the requests that have a logged outcome */

    /* For one cache only. The rates are by bytes, or by requests if the source has no bytes. */
    bool by_bytes;
    double best_rate;              /* with no limit on the size */
    double half_rate, double_rate; /* with half and twice today's size */
    double near_best_bytes;        /* the size that gets CURVE_NEAR_BEST of the best rate */
    double top_bytes;              /* the size that holds everything */
} curve_answer;

#define CURVE_NEAR_BEST 0.9

/* Clear the answer whether or not this succeeds. */
bool curve_query(const subject *s, const curve_question *q, curve_answer *a, provenance *p,
                 error *err);
void curve_answer_clear(curve_answer *a);

/* The second half of curve_query() for one cache, for a caller that has filled `a->traffic`. */
bool curve_from_traffic(const subject *s, const curve_question *q, curve_answer *a, error *err);

/* One for each value of --directives, in the order of LOG_DIRECTIVES_*. */
enum { CURVE_VIEWS = 3 };

/* The forward-caching paper's three views of one log (its section 5.2), each from a scan of its
 * own. They have the same sizes, and the totals in their rows are those of the first view: what a
 * stricter view cannot store counts as its misses. So is `best_rate` a share of the first's bytes.
 */
bool curve_views_query(const subject *s, const number_list *sizes, curve_answer views[CURVE_VIEWS],
                       error *err);
