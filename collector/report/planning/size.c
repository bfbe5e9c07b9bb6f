/* A cache size as a report: what it hits, and what the sizes around it cost. */
#include <math.h>
#include <stdlib.h>

#include "collector/query/traffic.h"
#include "collector/report/planning/plans.h"
#include "core/base/mem.h"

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
    {"origin_offload", "origin offload", REPORT_RATE},
    {NULL},
};

static const report_column curve_columns[] = {
    {"size", "size", REPORT_BYTES},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"storage_usd_per_month", "storage", REPORT_USD},
    {"miss_usd_per_month", "misses", REPORT_USD},
    {"total_usd_per_month", "total", REPORT_USD},
    {"present_value_usd", "present value", REPORT_USD},
    {"mark", "", REPORT_TEXT},
    {NULL},
};

static const report_column flatness_columns[] = {
    {"excess", "costs at most this much more", REPORT_RATE},
    {"from_size", "from", REPORT_BYTES},
    {"to_size", "to", REPORT_BYTES},
    {NULL},
};

void report_workload(const workload *w, report *out)
{
    report_set(out, "requests", json_of_number(round(w->shared.total.requests)));
    report_set(out, "bytes", json_of_number(round(w->shared.total.bytes)));
    report_set(out, "seconds", json_of_number(w->seconds));
    report_set(out, "exact_depths", json_boolean(w->exact));
}

static void add_row(const size_answer *a, size_t class_index, report_table *table)
{
    double bytes = a->bytes;
    const depth_histogram *d = &a->traffic.shared;
    const char *name = class_index == DEPTHS_ALL ? NULL : d->classes[class_index].name;
    bool priced = a->misses.tariff->prices_storage;
    volume rates = depths_rates(d, class_index, bytes);
    curve_point point = a->points[name ? class_index : d->class_count];
    double misses = priced ? miss_costs_at(&a->misses, name, bytes) : NAN;
    double storage = priced && !name ? storage_cost_at(&a->misses.tariff->storage, bytes) : NAN;
    REPORT_ROW(table, {.text = name ? name : "*"}, {bytes}, {rates.requests}, {rates.bytes},
               {point.eviction_age_s > 0 ? point.eviction_age_s : NAN}, {point.occupancy_bytes},
               {misses}, {storage}, {misses + storage},
               {traffic_offload(depths_fetched_bytes(d, class_index, bytes),
                                depths_total(d, class_index).bytes)});
}

static void add_size(const size_answer *a, report *out)
{
    const workload *s = &a->traffic;
    report_table *table = report_add_table(out, "rows", "", columns);
    add_row(a, DEPTHS_ALL, table);
    for (size_t i = 0; i < s->shared.class_count; i++)
        add_row(a, i, table);
    volume margin = curve_rates(a->points[s->shared.class_count].margin, s->shared.total);
    report_set(out, "size", json_of_number(a->bytes));
    report_set(out, "current_size", json_of_number(a->today.bytes > 0 ? a->today.bytes : NAN));
    bool known = a->today.bytes > 0 && !a->today.pooled;
    report_set(out, "current_request_hit_rate",
               json_of_number(known ? a->today.rates.requests : NAN));
    report_set(out, "current_byte_hit_rate", json_of_number(known ? a->today.rates.bytes : NAN));
    volume observed = a->today.observed;
    report_set(out, "observed_request_hit_rate", json_of_number(observed.requests));
    report_set(out, "observed_byte_hit_rate", json_of_number(observed.bytes));
    if (known && !isnan(observed.bytes))
        report_note(out,
                    "At today's size the predicted hit rate is %.1f%% of bytes and %.1f%% of "
                    "requests. The log shows hits for %.1f%% and %.1f%%.",
                    100 * a->today.rates.bytes, 100 * a->today.rates.requests, 100 * observed.bytes,
                    100 * observed.requests);
    report_set(out, "pooled", json_boolean(a->pooled));
    report_set(out, "request_hit_rate_margin", json_of_number(margin.requests));
    report_set(out, "byte_hit_rate_margin", json_of_number(margin.bytes));
    report_set(out, "too_short", json_boolean(a->too_short));
}

/* What the answer's size is the size of, for "... of 10 GB". */
static const char *kind_of(const size_answer *a)
{
    return a->traffic.as_deployed ? "a total" : a->pooled ? "one pooled cache" : "a cache";
}

typedef struct {
    char text[96];
} today_text;

static today_text name_today(const size_answer *a)
{
    today_text name;
    snprintf(name.text, sizeof name.text, "%stoday's %s%s",
             a->today.pooled ? "one pooled cache of " : "", units_bytes(a->today.bytes).text,
             a->traffic.as_deployed || (a->pooled && !a->today.pooled) ? " as deployed" : "");
    return name;
}

static void advise_on_target(const size_answer *a, report *out)
{
    volume rates = depths_rates(&a->traffic.shared, DEPTHS_ALL, a->bytes);
    char today[160] = "";
    if (a->today.bytes > 0)
        snprintf(today, sizeof today, ", where %s hits %.1f%% and %.1f%%", name_today(a).text,
                 100 * a->today.rates.bytes, 100 * a->today.rates.requests);
    report_advise(out, "%s %s of %s, which hits %.1f%% of bytes and %.1f%% of requests%s.",
                  a->reached ? "The target needs" : "No size meets the target; the nearest is",
                  kind_of(a), units_bytes(a->bytes).text, 100 * rates.bytes, 100 * rates.requests,
                  today);
}

/* The size that the curve is drawn around. */
static double middle_size(const size_answer *a)
{
    return a->best.bytes > 0 ? a->best.bytes : fmax(1024, gain_end(a->costs.saved_usd).bytes / 16);
}

static number_list curve_sizes(const size_answer *a, const number_list *asked)
{
    static const double factors[] = {0, 0.125, 0.25, 0.5, 0.75, 1.5, 2, 4};
    number_list sizes = {0};
    for (size_t i = 0; i < asked->count; i++)
        *MEM_PUSH(sizes.items, sizes.count) = asked->items[i];
    for (size_t i = 0; !asked->count && i < COUNT_OF(factors); i++)
        *MEM_PUSH(sizes.items, sizes.count) =
            fmin(a->costs.most_bytes, round(factors[i] * middle_size(a)));
    *MEM_PUSH(sizes.items, sizes.count) = a->best.bytes;
    if (a->today.bytes > 0)
        *MEM_PUSH(sizes.items, sizes.count) = a->today.bytes;
    mem_sort(sizes.items, sizes.count, sizeof *sizes.items, gain_size_order);
    return sizes;
}

static const char *mark_of(const size_answer *a, double bytes)
{
    return bytes == a->best.bytes                 ? "cheapest"
           : bytes > 0 && bytes == a->today.bytes ? (a->pooled ? "today's total, pooled" : "today")
           : bytes < a->costs.least_bytes         ? "below target"
                                                  : NULL;
}

static void add_curve(const size_answer *a, const number_list *asked, money_terms terms,
                      report *out)
{
    report_table *table = report_add_table(out, "costs", "Cost a month", curve_columns);
    number_list sizes = curve_sizes(a, asked);
    for (size_t i = 0; i < sizes.count; i++) {
        double bytes = sizes.items[i], usd = cost_in_total(&a->costs, bytes);
        if (i && bytes == sizes.items[i - 1])
            continue;
        volume rates = depths_rates(&a->traffic.shared, DEPTHS_ALL, bytes);
        REPORT_ROW(table, {bytes}, {rates.requests}, {rates.bytes},
                   {storage_cost_at(a->costs.storage, bytes)}, {cost_of_misses(&a->costs, bytes)},
                   {usd}, {money_present_value(terms, usd)}, {.text = mark_of(a, bytes)});
    }
    free(sizes.items);
}

static void add_plot(const size_answer *a, report *out)
{
    report_plot plot = {"Cost a month by size", REPORT_BYTES, REPORT_USD,
                        .names = {"total", "misses", "storage"}};
    double last = fmin(8 * middle_size(a), a->costs.most_bytes);
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        double bytes = plot.x[i] = ceil(last * exp2((i + 1 - REPORT_PLOT_POINTS) / 6.0));
        plot.y[0][i] = cost_in_total(&a->costs, bytes);
        plot.y[1][i] = cost_of_misses(&a->costs, bytes);
        plot.y[2][i] = storage_cost_at(a->costs.storage, bytes);
    }
    report_add_plot(out, &plot);
}

static void add_flatness(const size_answer *a, report *out)
{
    report_table *table =
        report_add_table(out, "flatness", "How flat the minimum is", flatness_columns);
    for (const near_range *r = a->best.ranges; r < a->best.ranges + CHEAPEST_RANGES; r++)
        REPORT_ROW(table, {r->excess}, {r->from_bytes},
                   {r->to_bytes < SIZE_NO_LIMIT ? r->to_bytes : NAN});
}

static void advise(const size_answer *a, double saving_usd, report *out)
{
    char against[160] = "";
    if (isfinite(saving_usd))
        snprintf(against, sizeof against, ", %s %s than %s", units_usd(fabs(saving_usd)).text,
                 saving_usd < 0 ? "more" : "less", name_today(a).text);
    else if (a->best.bytes > 0)
        snprintf(against, sizeof against, " against %s with none",
                 units_usd(a->costs.uncached_usd).text);
    if (a->best.bytes <= 0)
        report_advise(out,
                      "No cache pays for itself at these prices: having none costs %s a month%s.",
                      units_usd(a->best.usd).text, against);
    else
        report_advise(out, "The cheapest %s%s is %s, which costs %s a month%s.",
                      a->traffic.as_deployed ? "total"
                      : a->pooled            ? "pooled cache"
                                             : "cache",
                      a->costs.least_bytes > 0 ? " that meets the target" : "",
                      units_bytes(a->best.bytes).text, units_usd(a->best.usd).text, against);
}

void report_size(const size_answer *a, const number_list *sizes, money_terms terms, report *out)
{
    report_workload(&a->traffic, out);
    report_set(out, "feasible", json_boolean(!a->shortfall.kind));
    add_size(a, out);
    if (a->traffic.as_deployed && a->bytes > 0)
        report_note(out, "At %s, each server has %.3g times the size that it has today.",
                    units_bytes(a->bytes).text, a->bytes / a->traffic.servers.total_bytes);
    if (!a->priced) {
        advise_on_target(a, out);
        return;
    }
    double current_usd = a->today.usd;
    if (isinf(current_usd))
        report_warn(out, "today's %s is past the largest --storage-step, so it has no price",
                    units_bytes(a->today.bytes).text);
    report_set(out, "total_usd_per_month", json_of_number(a->best.usd));
    report_set(out, "present_value_usd", json_of_number(money_present_value(terms, a->best.usd)));
    report_set(out, "no_cache_usd_per_month", json_of_number(a->costs.uncached_usd));
    report_set(out, "current_usd_per_month", json_of_number(current_usd));
    report_set(out, "saving_usd_per_month", json_of_number(current_usd - a->best.usd));
    add_curve(a, sizes, terms, out);
    add_flatness(a, out);
    add_plot(a, out);
    advise(a, current_usd - a->best.usd, out);
}
