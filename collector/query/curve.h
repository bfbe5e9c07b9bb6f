/* Hit rate by cache size: one minus the miss ratio curve. */
#pragma once

#include "collector/query/subject.h"
#include "collector/query/traffic.h"

typedef struct {
    number_list sizes;  /* if empty, round ones; as deployed and not `fine`, today's */
    bool fine;          /* ten round sizes a decade */
    bool as_deployed;   /* each server is a separate cache, and a size is their total */
    double today_bytes; /* as deployed: today's total in place of the servers' own; or 0 */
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
    bool pooled;    /* the rows are for one cache that takes several servers' traffic */
    bool fine;      /* the rows are a whole curve, as for a chart */
    bool only_rows; /* as deployed at sizes that were given, so nothing is said of today's */
    curve_row *rows;
    size_t row_count;
    double footprint_bytes;
    double cache_bytes; /* today's size, or 0 if that is not known */
    /* At half, all and twice today's size, or with no traffic if that is not known. */
    deployment predicted;
    /* `predicted` is for the servers as deployed, of which some may be left out for having no
     * size. Otherwise it is for the one cache of the rows. */
    bool predicts_deployed;
    /* The servers as deployed, even if `predicted` is not for them. It may have no traffic. */
    deployment deployed;
    curve_point observed; /* the total and the hits of the requests that have a logged outcome */
    upstream_tally upstream;
    bool never_fills; /* its model has no size, so `predicted` is for a cache with no limit */

    /* For one cache only. The rate is by bytes if curve_is_by_bytes(), and otherwise by requests.
     */
    double best_rate;    /* with no limit on the size */
    curve_row near_best; /* at the size that gets CURVE_NEAR_BEST of the best rate */
    double top_bytes;    /* the size that holds everything */
} curve_answer;

#define CURVE_NEAR_BEST 0.9

/* Clear the answer whether or not this succeeds. */
bool curve_query(const subject *s, const curve_question *q, curve_answer *a, provenance *p,
                 error *err);
void curve_answer_clear(curve_answer *a);

/* The second half of curve_query() for one cache, for a caller that has filled `a->traffic` from
 * the feed. It may replace the feed, as subject_find_servers() does. */
bool curve_from_traffic(const subject *s, feed **f, const curve_question *q, curve_answer *a,
                        provenance *p, error *err);

/* The same as deployed, from a feed that was surveyed. `also` may be NULL. It gets each snapshot.
 */
bool curve_from_servers(const subject *s, feed *f, const deployed *d, const curve_question *q,
                        deployed_fn *also, void *context, curve_answer *a, provenance *p,
                        error *err);

/* False if the source has no bytes. */
bool curve_is_by_bytes(const curve_answer *a);

/* One for each value of --directives, in the order of LOG_DIRECTIVES_*. */
enum { CURVE_VIEWS = 3 };

/* The forward-caching paper's three views of one log (its section 5.2), each from a scan of its
 * own. They have the same sizes. A view's rows are those that `curve` gives with its directives,
 * and so leave out what it may not store. Its `best_rate` is a share of all bytes: the first
 * view's. */
bool curve_views_query(const subject *s, const number_list *sizes, curve_answer views[CURVE_VIEWS],
                       error *err);
