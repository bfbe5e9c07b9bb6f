#include <math.h>
#include <stdlib.h>

#include "collector/commands/command.h"
#include "collector/tracegen/spans.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"

enum { OCTAVES = 56, MOST_BITS = 6, SHOW_CURVE = SPAN_REQUEST_SIZES + 1 };

typedef struct {
    int show, bits;
    number_list sizes;
} settings;

static const option_spec options[] = {
    {"show", OPTION_CHOICE, offsetof(settings, show), "sizes|popularities|request-sizes|curve",
     NULL, "Only this table. CSV holds one table, by default the sizes."},
    {"bins", OPTION_CHOICE, offsetof(settings, bits), "1|2|4|8|16|32|64", "1",
     "The rows of a distribution for each doubling."},
    {"sizes", OPTION_SIZES, offsetof(settings, sizes), "SIZE,...", NULL,
     "The cache sizes of the curve. By default each doubling up to the footprint.", 1, 0x1p60},
    {NULL},
};

#define SHARES                                    \
    {"share", "share", REPORT_RATE},              \
    {                                             \
        "cumulative_share", "so far", REPORT_RATE \
    }

static const struct {
    const char *key, *title;
    report_column columns[5];
} distributions[] = {
    [SPAN_SIZES] = {"sizes",
                    "Objects by size",
                    {{"up_to", "up to", REPORT_BYTES},
                     {"objects", "objects", REPORT_COUNT},
                     SHARES}},
    [SPAN_POPULARITIES] = {"popularities",
                           "Objects by their number of requests",
                           {{"up_to", "up to", REPORT_COUNT},
                            {"objects", "objects", REPORT_COUNT},
                            SHARES}},
    [SPAN_REQUEST_SIZES] = {"request_sizes",
                            "Requests by size",
                            {{"up_to", "up to", REPORT_BYTES},
                             {"requests", "requests", REPORT_COUNT},
                             SHARES}},
};

static const report_column curve_columns[] = {
    {"size", "cache size", REPORT_BYTES},
    {"class", NULL, REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {NULL},
};

static void report_distribution(const popularity_span *span, span_measure measure, unsigned bits,
                                report *out)
{
    double bins[OCTAVES << MOST_BITS] = {0}, total = 0, so_far = 0;
    unsigned count = OCTAVES << bits;
    span_histogram(span, measure, bits, bins, count);
    for (unsigned i = 0; i < count; i++)
        total += bins[i];
    report_table *t =
        report_add_table(out, distributions[measure].key, distributions[measure].title,
                         distributions[measure].columns);
    for (unsigned i = 0; i < count; i++) {
        so_far += bins[i];
        if (bins[i] > 0)
            REPORT_ROW(t, {floor(grid_top(i, bits))}, {round(bins[i])}, {bins[i] / total},
                       {so_far / total});
    }
}

static void add_curve_row(report_table *t, const descriptor *d, double cache_bytes)
{
    volume rates = curve_rates(descriptor_hits_alone(d, cache_bytes), d->total);
    REPORT_ROW(t, {cache_bytes}, {.text = "*"}, {rates.requests}, {rates.bytes});
}

static void report_curve(const descriptor *d, const number_list *sizes, report *out)
{
    report_table *t = report_add_table(out, "rows", "One LRU cache", curve_columns);
    for (size_t i = 0; i < sizes->count; i++)
        add_curve_row(t, d, sizes->items[i]);
    for (int halvings = 10; !sizes->count && halvings >= 0; halvings--)
        add_curve_row(t, d, ceil(ldexp(d->cold.bytes, -halvings)));
}

static void report_span(const command_call *call, const popularity_span *span, report *out)
{
    const settings *s = call->settings;
    descriptor d = {0};
    span_describe(span, &d);
    report_set(out, "requests", report_number(round(d.total.requests)));
    report_set(out, "bytes", report_number(round(d.total.bytes)));
    report_set(out, "objects", report_number(round(d.cold.requests)));
    report_note(out, "%s requests for %s objects of %s in all.", units_count(d.total.requests).text,
                units_count(d.cold.requests).text, units_bytes(d.cold.bytes).text);
    bool all = !options_given(call->options, "show");
    for (int measure = 0; measure < SHOW_CURVE; measure++)
        if (all || s->show == measure)
            report_distribution(span, (span_measure)measure, (unsigned)s->bits, out);
    if (all || s->show == SHOW_CURVE)
        report_curve(&d, &s->sizes, out);
    descriptor_clear(&d);
}

static bool answer(const command_call *call, report *out, error *err)
{
    popularity_span sum = {0};
    bool ok = subject_popularity_sum(&call->subject, &sum, report_provenance(out), err);
    if (ok)
        report_span(call, &sum, out);
    popularity_span_clear(&sum);
    return ok;
}

const command popularity_command = {
    .name = "popularity",
    .operands = "SOURCE...",
    .summary = "Show the distributions of sizes, popularities and request sizes.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
