/* Prices, and a plan: what to cache at each POP, on how many servers. Money is USD a month. */
#pragma once

#include "collector/plan/place/problem.h"

/* A problem is refused if caching everything would take more servers than this. */
enum { PLACE_MAX_SERVERS = 2000000 };

typedef struct {
    double backbone_usd; /* for 1 Mbps over 1,000 air miles */
    double transit_usd;  /* for 1 Mbps */
    double server_usd;
    double server_bps, server_bytes; /* whole */
    double max_servers;              /* whole, or infinity */
} place_prices;

typedef struct {
    uint8_t *sizes;  /* for each pair: 0 if it is not cached, else its size, counted from 1 */
    double *servers; /* for each POP */
    double server_count;
    double net_usd; /* Eq. 1: the savings less the servers */
} place_plan;

/* The cost of backbone and transit for that traffic. */
double place_flow_usd(place_flow flow, const place_prices *prices);

/* A pair's size, counted from 1. */
const place_size *place_size_of(const place_problem *p, const place_pair *pair, size_t size);
/* The paper's B: what caching the pair at that size saves, before its servers. */
double place_saving_usd(const place_problem *p, const place_pair *pair, size_t size,
                        const place_prices *prices);
double place_servers_for(double load_bps, double disk_bytes, const place_prices *prices);

/* Caches nothing. */
place_plan place_plan_new(const place_problem *p);
/* Caches every pair at its largest size, whatever the budget. */
place_plan place_plan_everywhere(const place_problem *p, const place_prices *prices);
void place_plan_clear(place_plan *plan);

/* The sums over some pairs. Starts zeroed. */
typedef struct {
    place_flow traffic;
    double cached_pairs, cached_bps, hit_bps, saved_bps, load_bps, disk_bytes, saving_usd;
    double backbone_usd, transit_usd; /* still to pay */
} place_totals;

/* Adds a pair that is cached at that size, or with size 0 is not cached. */
void place_totals_add(place_totals *t, const place_problem *p, const place_pair *pair, size_t size,
                      const place_prices *prices);
/* Over all pairs. `plan` is NULL for no caches. */
place_totals place_totals_of(const place_problem *p, const place_prices *prices,
                             const place_plan *plan);

/* Sets the rest of a plan from its `sizes`. */
void place_plan_settle(const place_problem *p, const place_prices *prices, place_plan *plan);

/* Audits a plan with none of the solvers' code: every POP's servers carry its load and hold its
 * disk, they are within the budget, and the net benefit is as claimed. */
bool place_plan_check(const place_problem *p, const place_prices *prices, const place_plan *plan,
                      error *err);
