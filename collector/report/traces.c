#include "collector/report/answers.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "core/base/clock.h"
#include "core/base/units.h"

enum { BATCH_REQUESTS = 1024 };

/* clang-format off */
#define DISTRIBUTION(unit, counted) \
    {{"up_to", "up to", unit}, {counted, counted, REPORT_COUNT}, \
     {"share", "share", REPORT_RATE}, {"cumulative_share", "so far", REPORT_RATE}}
/* clang-format on */

static const struct {
    const char *key, *title;
    report_column columns[5];
} distributions[] = {
    [SPAN_SIZES] = {"sizes", "Objects by size", DISTRIBUTION(REPORT_BYTES, "objects")},
    [SPAN_POPULARITIES] = {"popularities", "Objects by their number of requests",
                           DISTRIBUTION(REPORT_COUNT, "objects")},
    [SPAN_REQUEST_SIZES] = {"request_sizes", "Requests by size",
                            DISTRIBUTION(REPORT_BYTES, "requests")},
};

static const report_column curve_columns[] = {
    {"size", "cache size", REPORT_BYTES},
    {"class", NULL, REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {NULL},
};

static void add_distribution(const popularity_answer *a, int measure, report *out)
{
    const double *bins = a->bins[measure];
    double total = 0, so_far = 0;
    for (unsigned i = 0; i < a->bin_count; i++)
        total += bins[i];
    report_table *t =
        report_add_table(out, distributions[measure].key, distributions[measure].title,
                         distributions[measure].columns);
    for (unsigned i = 0; i < a->bin_count; i++) {
        so_far += bins[i];
        if (bins[i] > 0)
            REPORT_ROW(t, {floor(grid_top(i, a->bits))}, {round(bins[i])}, {bins[i] / total},
                       {so_far / total});
    }
}

void popularity_report(const popularity_answer *a, int only, report *out)
{
    report_set(out, "requests", json_of_number(round(a->total.requests)));
    report_set(out, "bytes", json_of_number(round(a->total.bytes)));
    report_set(out, "objects", json_of_number(round(a->distinct.requests)));
    report_note(out, "%s requests for %s objects of %s in all.",
                units_count(a->total.requests).text, units_count(a->distinct.requests).text,
                units_bytes(a->distinct.bytes).text);
    for (int measure = 0; measure < POPULARITY_MEASURES; measure++)
        if (only < 0 || only == measure)
            add_distribution(a, measure, out);
    if (only >= 0 && only != POPULARITY_CURVE)
        return;
    report_table *t = report_add_table(out, "rows", "One LRU cache", curve_columns);
    for (const popularity_point *p = a->curve; p < a->curve + a->point_count; p++)
        REPORT_ROW(t, {p->cache_bytes}, {.text = "*"}, {p->hit_rates.requests},
                   {p->hit_rates.bytes});
}

static int64_t steady_us(void)
{
    return (int64_t)(US_PER_S * clock_monotonic_s());
}

/* Writes each request once the steady clock, less `offset_us`, has reached its time. */
static void write_paced(trace_writer *w, FILE *file, const synthetic_request *requests,
                        size_t count, int64_t offset_us)
{
    for (size_t done = 0, due = 0; done < count && !ferror(file); done = due) {
        int64_t at_us = requests[done].time_us + offset_us;
        struct timespec at = {at_us / US_PER_S, at_us % US_PER_S * 1000};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL);
        for (at_us = steady_us() - offset_us; due < count && requests[due].time_us <= at_us;)
            due++;
        trace_write(w, requests + done, due - done);
        fflush(file);
    }
}

bool generate_write(const generate_answer *a, trace_format format, bool pace, file_draft *out,
                    error *err)
{
    const popularity_list *spans = &a->traffic.spans;
    bool to_link = format == TRACE_ORACLE_GENERAL && out->draft_path;
    generator *g = generator_new(spans, a->requests, a->seed);
    trace_writer *w = trace_writer_new(format, spans, to_link, out->file);
    int64_t offset_us = steady_us() - spans_times(spans).from_us;
    synthetic_request batch[BATCH_REQUESTS];
    for (uint64_t left = (uint64_t)a->requests, count; left && !ferror(out->file); left -= count) {
        count = left < BATCH_REQUESTS ? left : BATCH_REQUESTS;
        generator_fill(g, batch, count);
        if (pace)
            write_paced(w, out->file, batch, count, offset_us);
        else
            trace_write(w, batch, count);
    }
    trace_writer_free(w);
    generator_free(g);
    return !to_link || fflush(out->file) != 0 || ferror(out->file) ||
           trace_link_records(out->draft_path, (uint64_t)a->requests) ||
           error_set(err, "%s: %s. Check its disk", out->draft_path, strerror(errno));
}
