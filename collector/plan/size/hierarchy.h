/* Kelly and Reeves' two-level model (section 2): children with like traffic, independent
 * references, Perfect LFU, warm caches, and prices in proportion to use. Each object is kept at
 * all the children, at the parent or nowhere, by how often it is requested. Time is in months. */
#pragma once

#include "collector/plan/size/ranking.h"

typedef struct {
    double children;
    double child_storage, parent_storage; /* $Mc and $Mp: USD for a byte kept for a month */
    double child_link, origin_link;       /* $Bc and $Bp: USD for a byte moved */
    double parent_fixed_usd;
} hierarchy_prices;

/* One choice of sizes. Traffic and money are a month's, for all the children together. */
typedef struct {
    double child_bytes, parent_bytes;
    double child_missed_bytes, origin_bytes; /* what crosses the two links */
} hierarchy_plan;

double hierarchy_cost(const hierarchy_prices *p, const hierarchy_plan *plan);

/* What the children pay, and what the parent pays. The two make up hierarchy_cost(). */
double hierarchy_child_cost(const hierarchy_prices *p, const hierarchy_plan *plan);
double hierarchy_parent_cost(const hierarchy_prices *p, const hierarchy_plan *plan);

typedef enum {
    HIERARCHY_CENTRAL,   /* the least total cost, with a parent only if it pays (Eq. 1 to 4) */
    HIERARCHY_DECENTRAL, /* each cache keeps its own cost least (Eq. 8 and 9) */
    HIERARCHY_NO_PARENT, /* the least total cost of children alone (Eq. 2) */
    HIERARCHY_WAYS,
} hierarchy_way;

/* The requests a month at one child, p R, from which an object is kept. */
typedef struct {
    double child, parent;
} hierarchy_thresholds;

/* Every price but the fixed one must be above 0. */
hierarchy_thresholds hierarchy_thresholds_of(const hierarchy_prices *p, hierarchy_way way);

/* Eq. 5: a parent can pay only for more children than this. */
double hierarchy_fewest_children(const hierarchy_prices *p);

/* The groups' `requests` are a month's, at one child. */
void hierarchy_solve(const hierarchy_prices *p, const rank_group *groups, size_t count,
                     hierarchy_plan plans[HIERARCHY_WAYS]);

/* Objects of one size, of which the one of rank i gets requests in proportion to i^-skew. The first
 * 10,000 are a group each, and later ones share a group with ranks within a part in 10,000. */
rank_group *hierarchy_zipf(double skew, double objects, double object_bytes, double requests,
                           size_t *count);
