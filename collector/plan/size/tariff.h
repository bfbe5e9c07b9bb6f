/* What storage and misses cost: the options as they were typed, the prices that they give, and
 * what a workload's misses cost at those prices. */
#pragma once

#include "collector/plan/size/cheapest.h"
#include "collector/plan/size/depths.h"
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
    const char *cost_field; /* the settings' own, or NULL */
    double cost_field_usd;  /* for one unit of that field */
    bool prices_storage, prices_misses, by_hour;
} tariff;

/* Loads --costs FILE into `set`, where flags have priority. `*file` is NULL if `path` is. */
bool tariff_load_file(option_set *set, const char *path, config_node **file, error *err);

/* `file` is the YAML that some of the settings came from, or NULL. An error names its line. Free
 * the tariff either way. */
bool tariff_read(const tariff_settings *settings, money_terms terms, const config_node *file,
                 tariff *t, error *err);
void tariff_free(tariff *t);

/* Prefixes a filled error with where an option got this value: its line in `file`, if it is there,
 * or else the flag. Returns false. */
bool tariff_locate_error(const config_node *file, const char *option, const char *value,
                         error *err);

/* The mean of the hours' factors over a span of epoch seconds, or the factor at one moment. */
double tariff_hour_factor(const tariff *t, double from_s, double until_s);

/* It borrows all that it points to. Both histograms are already weighted by the hours' factors. */
typedef struct {
    const tariff *tariff;
    const depth_histogram *traffic;
    const depth_histogram *field; /* its bytes are --cost-field in millionths; may be empty */
    double seconds;               /* of traffic */
} miss_costs;

/* What one class's misses cost in a month, or for NULL those of all classes. */
double miss_costs_at(const miss_costs *m, const char *class_name, double cache_bytes);

/* What a cache of each size saves on that, compared with no cache. */
gain miss_costs_saved(const miss_costs *m);
