#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "collector/commands/sizing/size_costs.h"
#include "collector/plan/size/targets.h"

typedef struct {
    volume rates;
    int policy;
    number_list sizes;
    const char *costs_path;
    target_settings targets;
    tariff_settings prices;
    money_terms terms;
} size_settings;

#define AT(field) offsetof(size_settings, field)

static const option_spec size_options[] = {
    {"byte-hit-rate", OPTION_NUMBER, AT(rates.bytes), "RATE", NULL,
     "Find the least size with this byte hit rate, from 0 to 1.", 0, 1},
    {"request-hit-rate", OPTION_NUMBER, AT(rates.requests), "RATE", NULL,
     "Find the least size with this request hit rate.", 0, 1},
    {"costs", OPTION_TEXT, AT(costs_path), "FILE", NULL,
     "A YAML file whose keys are the options under Prices. A flag overrides it.", .local = true},
    {"sizes", OPTION_SIZES, AT(sizes), "SIZE,...", NULL,
     "Where to show the cost curve. By default, around the cheapest size."},
    {"policy", OPTION_CHOICE, AT(policy), RANK_POLICIES, "lru",
     "lfu is Perfect LFU with optional placement, and needs access logs."},
    {NULL},
};

static const report_column columns[] = {
    {"class", "class", REPORT_TEXT},
    {"size", "cache size", REPORT_BYTES},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"eviction_age_s", "eviction age", REPORT_SECONDS},
    {"occupancy_bytes", "occupancy", REPORT_BYTES},
    {"miss_usd_per_month", "misses a month", REPORT_USD},
    {"storage_usd_per_month", NULL, REPORT_USD},
    {"total_usd_per_month", NULL, REPORT_USD},
    {NULL},
};

static void add_options(command_call *call)
{
    size_settings *s = call->settings;
    options_add(call->options, "Options", target_options, &s->targets);
    options_add(call->options, "Prices", tariff_options, &s->prices);
    options_add(call->options, "Prices", money_options, &s->terms);
}

/* One run's question, and what was read for it. */
typedef struct {
    const command_call *call;
    const size_settings *settings;
    config_node *file;
    tariff tariff;
    survey traffic, field;
    bill bill;
    double current_bytes;
} sizing;

static bool check_question(const sizing *z, error *err)
{
    const tariff *t = &z->tariff;
    const target_settings *targets = &z->settings->targets;
    if (t->prices_storage != t->prices_misses || (t->by_hour && !t->prices_misses))
        return error_usage(err,
                           "the cheapest size weighs storage against misses. Add a price for %s",
                           t->prices_misses ? "storage, such as --storage-cost 0.02"
                                            : "misses, such as --miss-cost 0.01");
    if (!t->prices_storage && !targets->bytes.count && !targets->requests.count &&
        !options_given(z->call->options, "byte-hit-rate") &&
        !options_given(z->call->options, "request-hit-rate"))
        return error_usage(err, "size needs a target or prices. Give --byte-hit-rate 0.8, "
                                "--request-hit-rate 0.9, --storage-cost with --miss-cost, or "
                                "--costs FILE");
    const text_list *paths = &z->call->subject.operands;
    struct stat status;
    for (size_t i = 0; z->settings->prices.cost_field && i < paths->count; i++)
        if (strcmp(paths->items[i], "-") == 0 ||
            (stat(paths->items[i], &status) == 0 && S_ISFIFO(status.st_mode)))
            return error_usage(err, "%s: --cost-field reads a log twice. Save it to a file first",
                               paths->items[i]);
    return targets_check(targets, err);
}

static bool read_cost_field(sizing *z, const survey_plan *plan, error *err)
{
    if (!z->traffic.from_logs)
        return error_usage(err, "--cost-field reads the lines of a log, which snapshots and mixes "
                                "do not keep. Give only access logs, without --mix");
    subject again = z->call->subject;
    again.scan.log.cost_field = z->settings->prices.cost_field;
    return survey_take(&again, plan, &z->field, NULL, err);
}

static unsigned weights_needed(const sizing *z)
{
    const option_set *given = z->call->options;
    const target_settings *targets = &z->settings->targets;
    bool requests = targets->requests.count || options_given(given, "request-hit-rate") ||
                    options_given(given, "request-cost") ||
                    options_given(given, "class-request-cost");
    bool bytes =
        targets->bytes.count || options_given(given, "byte-hit-rate") || z->tariff.prices_misses;
    return (requests ? WEIGHT_REQUESTS : 0) | (bytes ? WEIGHT_BYTES : 0);
}

static bool read_traffic(sizing *z, report *out, error *err)
{
    const tariff *t = &z->tariff;
    survey_plan plan = {{z->settings->policy}, .hours = t, .needs = {weights_needed(z)}};
    if (!survey_take(&z->call->subject, &plan, &z->traffic, out, err) ||
        (z->settings->prices.cost_field && !read_cost_field(z, &plan, err)))
        return false;
    /* One price list may serve many sources, so a class that is absent is no error. */
    error absent;
    for (size_t i = 0; i < t->class_count; i++)
        if (!demand_check_class(&z->traffic.shared, "a price is unused", t->classes[i].name,
                                &absent))
            report_warn(out, "%s", absent.text);
    z->bill = (bill){t, t->by_hour ? &z->traffic.timed : &z->traffic.shared,
                     t->by_hour ? &z->field.timed : &z->field.shared,
                     z->settings->prices.cost_field_usd, z->traffic.seconds};
    double given = z->call->subject.scan.profile.cache_bytes;
    z->current_bytes = given > 0 ? given : curve_sum(z->traffic.curve)->cache_bytes;
    return true;
}

static void add_row(const sizing *z, size_t class_index, double bytes, report_table *table)
{
    const demand *d = &z->traffic.shared;
    const char *name = class_index == DEMAND_ALL ? NULL : d->classes[class_index].name;
    bool priced = z->tariff.prices_storage;
    volume rates = demand_rates(d, class_index, bytes);
    curve_point point = survey_point(&z->traffic, class_index, bytes);
    double misses = priced ? bill_misses(&z->bill, name, bytes) : NAN;
    double storage = priced && !name ? storage_cost_at(&z->tariff.storage, bytes) : NAN;
    REPORT_ROW(table, {.text = name ? name : "*"}, {bytes}, {rates.requests}, {rates.bytes},
               {point.eviction_age_s > 0 ? point.eviction_age_s : NAN}, {point.occupancy_bytes},
               {misses}, {storage}, {misses + storage});
}

static void show_size(const sizing *z, double bytes, report *out)
{
    const survey *s = &z->traffic;
    report_table *table = report_add_table(out, "rows", "", columns);
    add_row(z, DEMAND_ALL, bytes, table);
    for (size_t i = 0; i < s->shared.class_count; i++)
        add_row(z, i, bytes, table);
    volume margin = curve_rates(survey_point(s, DEMAND_ALL, bytes).margin, s->shared.total);
    report_set(out, "size", report_number(bytes));
    report_set(out, "current_size", report_number(z->current_bytes > 0 ? z->current_bytes : NAN));
    report_set(out, "request_hit_rate_margin", report_number(margin.requests));
    report_set(out, "byte_hit_rate_margin", report_number(margin.bytes));
    survey_warn_if_short(s, bytes, out);
    if (bytes > 0 && bytes < s->ranked.largest_bytes)
        report_warn(out,
                    "the largest object takes %s, more than this cache. The figures let it flush "
                    "the cache, so one that refuses it will do better",
                    units_bytes(s->ranked.largest_bytes).text);
}

static void advise_on_target(const sizing *z, double bytes, bool reached, report *out)
{
    const demand *d = &z->traffic.shared;
    volume rates = demand_rates(d, DEMAND_ALL, bytes);
    char today[128] = "";
    if (z->current_bytes > 0) {
        volume now = demand_rates(d, DEMAND_ALL, z->current_bytes);
        snprintf(today, sizeof today, ", where today's %s hits %.1f%% and %.1f%%",
                 units_bytes(z->current_bytes).text, 100 * now.bytes, 100 * now.requests);
    }
    report_advise(out, "%s %s, which hits %.1f%% of bytes and %.1f%% of requests%s.",
                  reached ? "The target needs a cache of"
                          : "No size meets the target; the nearest is",
                  units_bytes(bytes).text, 100 * rates.bytes, 100 * rates.requests, today);
}

static bool show_cheapest(const sizing *z, double least_bytes, report *out, error *err)
{
    const tariff *t = &z->tariff;
    if (least_bytes > t->most_bytes) {
        show_size(z, least_bytes, out);
        advise_on_target(z, least_bytes, true, out);
        return error_set(err,
                         "the target needs %s, and the largest --storage-step is %s. Add a larger "
                         "one, or lower the target",
                         units_bytes(least_bytes).text, units_bytes(t->most_bytes).text);
    }
    gain saved = bill_savings(&z->bill);
    cost_model model = {&t->storage, bill_misses(&z->bill, NULL, 0), &saved, least_bytes,
                        t->most_bytes};
    size_costs costs = {&z->traffic.shared, &model, .terms = z->settings->terms,
                        .current_bytes = z->current_bytes, .sizes = &z->settings->sizes};
    bool ok = cheapest_find(&model, &costs.best, err);
    if (ok) {
        show_size(z, costs.best.bytes, out);
        size_costs_report(&costs, out);
    }
    gain_free(&saved);
    return ok;
}

static bool show_answer(const sizing *z, report *out, error *err)
{
    const demand *d = &z->traffic.shared;
    volume *class_rates = targets_by_class(&z->settings->targets, d, err);
    if (!class_rates)
        return false;
    error shortfall = {0};
    double bytes = target_size(d, DEMAND_ALL, z->settings->rates, &shortfall);
    for (size_t i = 0; i < d->class_count; i++)
        bytes = fmax(bytes, target_size(d, i, class_rates[i], &shortfall));
    free(class_rates);
    bool reached = !shortfall.kind;
    report_set(out, "feasible", json_boolean(reached && bytes <= z->tariff.most_bytes));
    if (reached && z->tariff.prices_storage)
        return show_cheapest(z, bytes, out, err);
    show_size(z, bytes, out);
    advise_on_target(z, bytes, reached, out);
    return reached || error_set(err, "%s", shortfall.text);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const size_settings *s = call->settings;
    sizing z = {call, s};
    bool ok = survey_load_costs(call, s->costs_path, &z.file, err) &&
              tariff_read(&s->prices, s->terms, z.file, &z.tariff, err) && check_question(&z, err);
    ok = ok && read_traffic(&z, out, err) && show_answer(&z, out, err);
    survey_free(&z.traffic);
    survey_free(&z.field);
    tariff_free(&z.tariff);
    config_free(z.file);
    return ok;
}

const command size_command = {
    .name = "size",
    .operands = "SOURCE...",
    .summary = "The cache size that a hit rate needs, or the size of least total cost.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = size_options,
    .settings_bytes = sizeof(size_settings),
    .add_options = add_options,
    .answer = answer,
};
