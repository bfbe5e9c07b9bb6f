/* Finds the changes that are worth making to a cache, by replaying each through its model.
 *
 * A forecast is what the log shows today, plus the difference between two replays. So an error of
 * the model that is in both does not count as a gain. */
#pragma once

#include "collector/advice/action.h"
#include "collector/advice/config/config.h"
#include "core/model/causes/causes.h"

/* An action is listed if it adds this much to either hit rate, and takes next to nothing from the
 * other. */
#define ADVICE_WORTHWHILE 0.01
#define ADVICE_MONTH_S (30 * 86400.0)

/* A CDN's usual price for the origin's bytes, and a cloud's for SSD. */
#define ADVICE_MISS_USD_PER_GB 0.02
#define ADVICE_STORAGE_USD_PER_GB_MONTH 0.08

typedef struct {
    double miss_usd_per_gb, storage_usd_per_gb_month;
    bool are_given; /* so the cheapest size is wanted, and not the gain of twice the size */
} advice_prices;

typedef struct {
    const trace *trace; /* NULL for advice from snapshots */
    const scenario *today;
    const miss_causes *causes;
    rewrite_list rewrites;
    const ttl_rule *trials; /* TTLs that the user wants to try */
    size_t trial_count;
    advice_prices prices;
    config_target target;
} advice_input;

/* One value that was tried for a setting. */
typedef struct {
    action_kind kind;
    uint16_t class_id;
    double value;
    forecast forecast;
} advice_point;

typedef struct {
    forecast today, together;
    volume replayed_hit_rates; /* the model's own, today */
    action *actions;           /* the best first */
    size_t count;
    char *together_config;
    advice_point *points;
    size_t point_count;
    double months; /* that the log covers */
} advice;

advice advice_find(const advice_input *in);
void advice_clear(advice *a);

/* Takes out an action that has no text yet. */
void advice_remove(advice *a, action *one);

/* Gives the actions their evidence, risks and lines. They must have their forecasts and scopes. */
void advice_write_out(const advice_input *in, advice *a);

/* What it saves against today, after the price of any more room. */
double advice_usd_a_month(const advice *a, const advice_prices *prices, const forecast *f);
