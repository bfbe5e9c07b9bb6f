/* What storage and misses cost: the options as they were typed, and their meaning. */
#pragma once

#include "collector/plan/size/cheapest.h"
#include "collector/plan/size/demand.h"
#include "collector/plan/size/money.h"

typedef struct {
    const char *storage, *storage_fixed, *miss, *request, *cost_field;
    text_list tiers, units, steps, class_miss, class_request, hours;
    double utc_offset_h, cost_field_usd;
} tariff_settings;

extern const option_spec tariff_options[];

enum { HOURS_A_DAY = 24, TARIFF_MOST_ITEMS = 4096 };

typedef struct {
    char *name;
    volume usd; /* NAN where the general price holds */
} class_price;

typedef struct {
    storage_cost storage;
    double most_bytes; /* the largest size on sale */
    volume miss_usd;   /* for a request, and for a byte */
    class_price *classes;
    size_t class_count;
    double hour_factors[HOURS_A_DAY], utc_offset_s;
    bool prices_storage, prices_misses, by_hour;
} tariff;

/* `file` is the YAML that some of the settings came from, or NULL. An error names its line. Free
 * the tariff either way. */
bool tariff_read(const tariff_settings *settings, money_terms terms, const config_node *file,
                 tariff *t, error *err);
void tariff_free(tariff *t);

/* Puts in front of a filled error the place where an option got this value: the line of `file`, if
 * it is there, or else the flag. It is false. */
bool tariff_blame(const config_node *file, const char *option, const char *value, error *err);

volume tariff_miss_price(const tariff *t, const char *class_name);

/* The mean of the hours' factors over a span of epoch seconds, or the factor at one moment. */
double tariff_hour_factor(const tariff *t, double from_s, double until_s);
