/* All that place_solve() finds out, before it is put into words and tables. */
#pragma once

#include "collector/plan/place/exact.h"
#include "collector/plan/place/place.h"

typedef struct {
    double servers, net_usd, bound_usd, greedy_usd;
} place_curve_point;

typedef struct {
    const char *price; /* static */
    double price_usd;
    double servers, net_usd, bound_usd, cached_bps, everywhere_usd;
} place_sweep_point;

typedef struct {
    const place_problem *problem;
    const place_settings *settings;
    place_prices prices;
    place_plan plan, greedy, everywhere;
    place_proof proof; /* the greedy proves nothing: its bound is NAN */
    place_curve_point *curve;
    size_t curve_count;
    place_sweep_point *sweep;
    size_t sweep_count;
} place_study;

void place_describe(const place_study *study, report *out);
