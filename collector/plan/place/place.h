/* Where forward caches pay for themselves (Erman et al., WWW 2009): which sources to cache at each
 * POP, on how many servers. Calls share no state, so several threads may plan at once. */
#pragma once

#include "collector/plan/place/exact.h"
#include "core/base/options/options.h"

typedef enum { PLACE_EXACT, PLACE_GREEDY } place_method;

typedef struct {
    int method;
    double backbone_usd, transit_usd, server_usd, server_mbps, server_bytes;
    double budget_usd;
    int64_t max_servers;
    double tolerance, time_limit_s;
    bool peak, all_pairs;
    text_list sweeps;
    int table;
    bool has_budget, has_max_servers; /* set by place_check_settings() */
} place_settings;

/* The options for those settings. None names a file. */
extern const option_spec place_options[];

/* Call it once `set` has filled `settings`. */
bool place_check_settings(const option_set *set, place_settings *settings, error *err);

/* The net benefit of exactly this many servers. */
typedef struct {
    double servers, net_usd, bound_usd, greedy_usd;
} place_curve_point;

/* The plan if one price were another. */
typedef struct {
    const char *price; /* static */
    double price_usd;
    double servers, net_usd, bound_usd, cached_bps, everywhere_usd;
} place_sweep_point;

/* The caller sets the first two, which are borrowed, and zeroes the rest. */
typedef struct {
    const place_problem *problem;
    const place_settings *settings;
    place_prices prices;
    place_plan plan, greedy, everywhere;
    place_proof proof; /* with the greedy method its bound is NAN */
    place_curve_point *curve;
    size_t curve_count;
    place_sweep_point *sweep;
    size_t sweep_count;
} place_result;

/* Makes a plan and audits it. Clear the result whether or not this fails. */
bool place_solve(place_result *r, place_clock clock, error *err);
void place_result_clear(place_result *r);
