/* Where forward caches pay for themselves (Erman et al., WWW 2009): which sources to cache at each
 * POP, on how many servers. Calls share no state, so several threads may plan at once. */
#pragma once

#include "collector/plan/place/deadline.h"
#include "collector/plan/place/plan.h"
#include "collector/report/report.h"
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

/* It names no file. */
extern const option_spec place_options[];

/* Call it once `set` has filled `settings`. */
bool place_check_settings(const option_set *set, place_settings *settings, error *err);

place_prices place_prices_of(const place_settings *settings);

/* Makes a plan, audits it, and fills `out`. */
bool place_solve(const place_problem *problem, const place_settings *settings, place_clock clock,
                 report *out, error *err);
