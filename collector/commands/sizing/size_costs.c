#include "collector/commands/sizing/size_costs.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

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

/* The size that the curve is drawn around. */
static double middle_size(const size_costs *c)
{
    return c->best.bytes > 0 ? c->best.bytes : fmax(1024, gain_end(c->model->saved_usd).bytes / 16);
}

static number_list curve_sizes(const size_costs *c)
{
    static const double factors[] = {0, 0.125, 0.25, 0.5, 0.75, 1.5, 2, 4};
    number_list sizes = {0};
    for (size_t i = 0; i < c->sizes->count; i++)
        *MEM_PUSH(sizes.items, sizes.count) = c->sizes->items[i];
    for (size_t i = 0; !c->sizes->count && i < COUNT_OF(factors); i++)
        *MEM_PUSH(sizes.items, sizes.count) =
            fmin(c->model->most_bytes, round(factors[i] * middle_size(c)));
    *MEM_PUSH(sizes.items, sizes.count) = c->best.bytes;
    if (c->current_bytes > 0)
        *MEM_PUSH(sizes.items, sizes.count) = c->current_bytes;
    mem_sort(sizes.items, sizes.count, sizeof *sizes.items, gain_size_order);
    return sizes;
}

static const char *mark_of(const size_costs *c, double bytes)
{
    return bytes == c->best.bytes                   ? "cheapest"
           : bytes > 0 && bytes == c->current_bytes ? "today"
           : bytes < c->model->least_bytes          ? "below target"
                                                    : NULL;
}

static void add_curve(const size_costs *c, report *out)
{
    report_table *table = report_add_table(out, "costs", "Cost a month", curve_columns);
    number_list sizes = curve_sizes(c);
    for (size_t i = 0; i < sizes.count; i++) {
        double bytes = sizes.items[i], usd = cost_in_total(c->model, bytes);
        if (i && bytes == sizes.items[i - 1])
            continue;
        volume rates = demand_rates(c->traffic, DEMAND_ALL, bytes);
        REPORT_ROW(table, {bytes}, {rates.requests}, {rates.bytes},
                   {storage_cost_at(c->model->storage, bytes)}, {cost_of_misses(c->model, bytes)},
                   {usd}, {money_present_value(c->terms, usd)}, {.text = mark_of(c, bytes)});
    }
    free(sizes.items);
}

static void add_plot(const size_costs *c, report *out)
{
    report_plot plot = {"Cost a month by size", REPORT_BYTES, REPORT_USD,
                        .names = {"total", "misses", "storage"}};
    double last = fmin(8 * middle_size(c), c->model->most_bytes);
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        double bytes = plot.x[i] = ceil(last * exp2((i + 1 - REPORT_PLOT_POINTS) / 6.0));
        plot.y[0][i] = cost_in_total(c->model, bytes);
        plot.y[1][i] = cost_of_misses(c->model, bytes);
        plot.y[2][i] = storage_cost_at(c->model->storage, bytes);
    }
    report_add_plot(out, &plot);
}

static void add_flatness(const size_costs *c, report *out)
{
    report_table *table =
        report_add_table(out, "flatness", "How flat the minimum is", flatness_columns);
    for (const near_range *r = c->best.ranges; r < c->best.ranges + CHEAPEST_RANGES; r++)
        REPORT_ROW(table, {r->excess}, {r->from_bytes},
                   {r->to_bytes < SIZE_NO_LIMIT ? r->to_bytes : NAN});
}

static void advise(const size_costs *c, double saving_usd, report *out)
{
    char against[128];
    if (isfinite(saving_usd))
        snprintf(against, sizeof against, ", %s %s than today's %s",
                 survey_usd(fabs(saving_usd)).text, saving_usd < 0 ? "more" : "less",
                 units_bytes(c->current_bytes).text);
    else if (c->best.bytes > 0)
        snprintf(against, sizeof against, " against %s with none",
                 survey_usd(c->model->uncached_usd).text);
    else
        against[0] = '\0';
    if (c->best.bytes <= 0)
        report_advise(out,
                      "No cache pays for itself at these prices: having none costs %s a month%s.",
                      survey_usd(c->best.usd).text, against);
    else
        report_advise(out, "The cheapest cache%s is %s, which costs %s a month%s.",
                      c->model->least_bytes > 0 ? " that meets the target" : "",
                      units_bytes(c->best.bytes).text, survey_usd(c->best.usd).text, against);
}

void size_costs_report(const size_costs *c, report *out)
{
    double current_usd = c->current_bytes > 0 ? cost_in_total(c->model, c->current_bytes) : NAN;
    if (isinf(current_usd))
        report_warn(out, "today's %s is past the largest --storage-step, so it has no price",
                    units_bytes(c->current_bytes).text);
    report_set(out, "total_usd_per_month", report_number(c->best.usd));
    report_set(out, "present_value_usd", report_number(money_present_value(c->terms, c->best.usd)));
    report_set(out, "no_cache_usd_per_month", report_number(c->model->uncached_usd));
    report_set(out, "current_usd_per_month", report_number(current_usd));
    report_set(out, "saving_usd_per_month", report_number(current_usd - c->best.usd));
    add_curve(c, out);
    add_flatness(c, out);
    add_plot(c, out);
    advise(c, current_usd - c->best.usd, out);
}
