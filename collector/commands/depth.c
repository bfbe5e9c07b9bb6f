#include <errno.h>
#include <math.h>
#include <string.h>

#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"
#include "core/base/mem.h"

enum { IN_BYTES, IN_OBJECTS };

typedef struct {
    int policy, unit;
    number_list depths;
    const char *each_path;
} depth_settings;

#define AT(field) offsetof(depth_settings, field)

static const option_spec depth_options[] = {
    {"policy", OPTION_CHOICE, AT(policy), RANK_POLICIES, "lru",
     "lfu is Perfect LFU with optional placement, and needs access logs."},
    {"unit", OPTION_CHOICE, AT(unit), "bytes|objects", "bytes",
     "What a depth counts. objects gives the classic stack distance, and needs access logs."},
    {"depths", OPTION_SIZES, AT(depths), "DEPTH,...", NULL,
     "Where to show the distribution. By default, at powers of two."},
    {"each", OPTION_TEXT, AT(each_path), "FILE", NULL,
     "Write time,class,size,depth for each request to this new file. A first use has no depth.",
     .local = true},
    {NULL},
};

#define DISTRIBUTION_COLUMNS(unit)                                                               \
    {                                                                                            \
        {"depth", "depth up to", unit}, {"requests", "requests", REPORT_COUNT},                  \
            {"bytes", "bytes", REPORT_BYTES}, {"request_hit_rate", "request hits", REPORT_RATE}, \
            {"byte_hit_rate", "byte hits", REPORT_RATE}, {NULL},                                 \
    }
#define QUANTILE_COLUMNS(unit)                                                                     \
    {                                                                                              \
        {"class", "class", REPORT_TEXT}, {"reuses", "reuses", REPORT_COUNT}, {"p25", "25%", unit}, \
            {"p50", "median", unit}, {"p75", "75%", unit}, {"p90", "90%", unit},                   \
            {"p99", "99%", unit}, {"deepest", "deepest", unit}, {NULL},                            \
    }

static const struct unit_style {
    report_unit unit;
    units_text (*text)(double);
    const char *noun;
    report_column distribution[6], quantiles[9];
} styles[] = {
    [IN_BYTES] = {REPORT_BYTES, units_bytes, "", DISTRIBUTION_COLUMNS(REPORT_BYTES),
                  QUANTILE_COLUMNS(REPORT_BYTES)},
    [IN_OBJECTS] = {REPORT_COUNT, units_count, " objects", DISTRIBUTION_COLUMNS(REPORT_COUNT),
                    QUANTILE_COLUMNS(REPORT_COUNT)},
};

static double quantile(const gain *reuses, double share)
{
    return reuses->count > 1 ? gain_size_for(reuses, share * gain_end(reuses).value) : NAN;
}

static void add_quantiles(const char *name, const gain *reuses, report_table *table)
{
    REPORT_ROW(table, {.text = name}, {gain_end(reuses).value}, {quantile(reuses, 0.25)},
               {quantile(reuses, 0.5)}, {quantile(reuses, 0.75)}, {quantile(reuses, 0.9)},
               {quantile(reuses, 0.99)}, {quantile(reuses, 1)});
}

/* A row counts the reuses that lie deeper than the row before. */
static void add_bin(const depth_histogram *d, double depth, volume *before, report_table *table)
{
    volume hits = depths_hits(d, DEPTHS_ALL, depth), rates = curve_rates(hits, d->total);
    REPORT_ROW(table, {depth}, {hits.requests - before->requests}, {hits.bytes - before->bytes},
               {rates.requests}, {rates.bytes});
    *before = hits;
}

static void add_distribution(const depth_settings *s, const depth_histogram *d, const gain *reuses,
                             report *out)
{
    report_table *table = report_add_table(out, "rows", "", styles[s->unit].distribution);
    volume before = {0};
    mem_sort(s->depths.items, s->depths.count, sizeof *s->depths.items, gain_size_order);
    for (size_t i = 0; i < s->depths.count; i++)
        add_bin(d, s->depths.items[i], &before, table);
    if (s->depths.count || reuses->count == 1)
        return;
    int last = (int)ceil(log2(quantile(reuses, 1)));
    for (int power = (int)ceil(log2(quantile(reuses, 0.001))); power <= last; power++)
        add_bin(d, exp2(power), &before, table);
}

static void add_plot(const depth_histogram *d, const gain *reuses, report_unit unit, report *out)
{
    report_plot plot = {"Hit rate by depth", unit, REPORT_RATE, .names = {"requests", "bytes"}};
    double first = quantile(reuses, 0.001), last = quantile(reuses, 1);
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = round(first * pow(last / first, i / (REPORT_PLOT_POINTS - 1.0)));
        volume rates = depths_rates(d, DEPTHS_ALL, plot.x[i]);
        plot.y[0][i] = rates.requests;
        plot.y[1][i] = rates.bytes;
    }
    report_add_plot(out, &plot);
}

static void show(const depth_settings *s, const workload *traffic, report *out)
{
    const struct unit_style *style = &styles[s->unit];
    const depth_histogram *d = &traffic->shared;
    gain reuses = depths_gain(d, DEPTHS_ALL, BY_REQUESTS);
    report_workload(traffic, out);
    add_distribution(s, d, &reuses, out);
    report_table *table = report_add_table(out, "quantiles", "Depth of reuses", style->quantiles);
    add_quantiles("*", &reuses, table);
    for (size_t i = 0; i < d->class_count; i++) {
        gain own = depths_gain(d, i, BY_REQUESTS);
        add_quantiles(d->classes[i].name, &own, table);
        gain_free(&own);
    }
    report_set(out, "objects", json_of_number(traffic->exact ? traffic->ranked.objects : NAN));
    if (reuses.count > 1) {
        add_plot(d, &reuses, style->unit, out);
        report_advise(out,
                      "An %s cache of %s%s catches half of the reuses and one of %s%s nine tenths, "
                      "while %.1f%% of requests miss at any size.",
                      s->policy == RANK_LRU ? "LRU" : "LFU",
                      style->text(quantile(&reuses, 0.5)).text, style->noun,
                      style->text(quantile(&reuses, 0.9)).text, style->noun,
                      100 * (1 - gain_end(&reuses).value / d->total.requests));
    } else {
        report_advise(out, "No object is requested twice, so no cache would hit.");
    }
    gain_free(&reuses);
}

static void print_depth(void *file, const request *q, const char *class_name, double depth)
{
    fprintf(file, "%.6f,", (double)q->time_us / US_PER_S);
    text_print_csv(class_name, file);
    fprintf(file, isfinite(depth) ? ",%.0f,%.0f\n" : ",%.0f,\n", (double)q->size, depth);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const depth_settings *s = call->settings;
    FILE *each = s->each_path ? fopen(s->each_path, "wxe") : NULL;
    if (s->each_path && !each)
        return error_set(err, "%s: %s. Give --each the name of a new file", s->each_path,
                         strerror(errno));
    if (each)
        fputs("time,class,size,depth\n", each);
    workload_question q = {{s->policy, .in_objects = s->unit == IN_OBJECTS},
                           WEIGHT_BYTES,
                           .on_depth = each ? print_depth : NULL,
                           .context = each};
    workload traffic;
    bool ok = workload_query(&call->subject, &q, &traffic, report_provenance(out), err);
    if (each) {
        bool written = !ferror(each);
        if ((fclose(each) != 0 || !written) && ok)
            ok = error_set(err, "%s: cannot write. Check that its disk has room", s->each_path);
        if (!ok)
            remove(s->each_path);
    }
    if (ok)
        show(s, &traffic, out);
    workload_clear(&traffic);
    return ok;
}

const command depth_command = {
    .name = "depth",
    .operands = "SOURCE...",
    .summary = "The distribution of priority depths, for LRU or LFU, in bytes or in objects.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = depth_options,
    .settings_bytes = sizeof(depth_settings),
    .answer = answer,
};
