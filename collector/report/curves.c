#include "collector/report/answers.h"

#include <math.h>
#include <stdlib.h>

#include "collector/report/traffic.h"
#include "core/base/mem.h"
#include "core/base/units.h"

static const report_column columns[] = {
    CURVES_FIRST_COLUMNS,
    {"request_margin", NULL, REPORT_RATE},
    {"byte_margin", NULL, REPORT_RATE},
    {"lower_bound", NULL, REPORT_FLAG},
    {"warming", NULL, REPORT_FLAG},
    {"origin_offload", NULL, REPORT_RATE},
    {NULL},
};

static const report_column shown_columns[] = {
    {"", "size", REPORT_BYTES},
    {"", "class", REPORT_TEXT},
    {"", "request hits", REPORT_RATE},
    {"", "±", REPORT_RATE},
    {"", "byte hits", REPORT_RATE},
    {"", "±", REPORT_RATE},
    {"", "origin offload", REPORT_RATE},
    {"", "eviction age", REPORT_SECONDS},
    {"", "occupancy", REPORT_BYTES},
    {"", "note", REPORT_TEXT},
    {NULL},
};

/* Line 0 of a size is for all the traffic, and each class follows. */
static curve_point point_of(const curve_row *r, size_t line)
{
    return line ? r->classes[line - 1] : r->all;
}

static bool has_line(const curve_row *r, size_t line)
{
    volume total = point_of(r, line).total;
    return !line || total.requests > 0 || total.bytes > 0;
}

static double offload_of(const snapshot *sum, curve_point p)
{
    return sum->guessed & WEIGHT_BYTES ? NAN : traffic_offload(p.fetched_bytes, p.total.bytes);
}

static void add_size(const snapshot *sum, const curve_row *r, report_table *rows)
{
    for (size_t line = 0; line <= sum->class_count; line++) {
        curve_point p = point_of(r, line);
        volume rates = traffic_hit_rates(p), margin = curve_rates(p.margin, p.total);
        if (has_line(r, line))
            REPORT_ROW(rows, {r->cache_bytes}, {.text = line ? sum->classes[line - 1].name : "*"},
                       {rates.requests}, {rates.bytes}, {p.eviction_age_s}, {p.occupancy_bytes},
                       {margin.requests}, {margin.bytes}, {r->lower_bound}, {r->warming},
                       {offload_of(sum, p)});
    }
}

static void show_line(const snapshot *sum, const curve_row *r, size_t line, report_table *shown)
{
    const char *mark = r->lower_bound ? "lower bound" : r->warming ? "warming" : NULL;
    const char *name = line ? sum->classes[line - 1].name : "*";
    curve_point p = point_of(r, line);
    volume rates = traffic_hit_rates(p), margin = curve_rates(p.margin, p.total);
    REPORT_ROW(shown, {line ? NAN : r->cache_bytes}, {.text = sum->class_count > 1 ? name : NULL},
               {rates.requests}, {sum->exact ? NAN : margin.requests}, {rates.bytes},
               {sum->exact ? NAN : margin.bytes},
               {traffic_shown_offload(offload_of(sum, p), rates.bytes)},
               {p.eviction_age_s > 0 ? p.eviction_age_s : NAN}, {p.occupancy_bytes},
               {.text = line ? NULL : mark});
}

static void add_rows(const curve_answer *a, report *out)
{
    const snapshot *sum = curve_sum(a->traffic.curve);
    report_table *rows = report_add_table(out, "rows", NULL, columns);
    report_table *shown = report_add_table(out, NULL, "", shown_columns);
    bool *shows = mem_array(sum->class_count, sizeof *shows), hidden = false, short_log = false;
    for (size_t c = 0; c < sum->class_count; c++) {
        shows[c] = sum->class_count > 1 && traffic_shows_class(&a->traffic, c);
        hidden |= sum->class_count > 1 && !shows[c];
    }
    for (const curve_row *r = a->rows; r < a->rows + a->row_count; r++) {
        short_log |= r->warming;
        add_size(sum, r, rows);
        for (size_t line = 0; line <= sum->class_count; line++)
            if (has_line(r, line) && (!line || shows[line - 1]))
                show_line(sum, r, line, shown);
    }
    report_table *near_best = report_add_table(out, "near_best", NULL, columns);
    if (!a->servers && a->cache_bytes <= 0 && a->best_rate > 0)
        add_size(sum, &a->near_best, near_best);
    if (hidden)
        report_note(out, "The largest of %zu classes are shown; --csv has them all.",
                    sum->class_count);
    if (short_log)
        report_note(out, "The log is too short to tell at the marked sizes: such a cache was still "
                         "filling (warming) or never filled (lower bound), and would do better in "
                         "the long run.");
    free(shows);
}

static json_t *rates_json(volume hits, volume total, unsigned missing)
{
    volume rates = traffic_hit_rates((curve_point){total, hits});
    return json_pack("{s:o,s:o}", "request_hit_rate",
                     json_of_number(missing & WEIGHT_REQUESTS ? NAN : rates.requests),
                     "byte_hit_rate", json_of_number(missing & WEIGHT_BYTES ? NAN : rates.bytes));
}

static json_t *deployed_json(const deployment *d, const snapshot *sum)
{
    if (d->traffic.requests <= 0)
        return json_null();
    return json_pack("{so so so so so}", "today", rates_json(d->hits[AT_OWN_SIZE], d->traffic, 0),
                     "half", rates_json(d->hits[AT_HALF_SIZE], d->traffic, 0), "double",
                     rates_json(d->hits[AT_DOUBLE_SIZE], d->traffic, 0), "eviction_age_s",
                     json_of_number(traffic_share(d->age_byte_seconds, d->aged_bytes)),
                     "request_share", json_of_number(d->traffic.requests / sum->total.requests));
}

static volume percents(const deployment *d, size_t size)
{
    volume rates = curve_rates(d->hits[size], d->traffic);
    return (volume){100 * rates.requests, 100 * rates.bytes};
}

static void report_deployed(const curve_answer *a, report *out)
{
    static const report_column deployed_columns[] = {
        {"", "", REPORT_TEXT},
        {"", "total size", REPORT_BYTES},
        {"", "request hits", REPORT_RATE},
        {"", "byte hits", REPORT_RATE},
        {NULL},
    };
    static const char *const names[DEPLOYMENT_SIZES] = {"half", "today", "double"};
    const snapshot *sum = curve_sum(a->traffic.curve);
    const deployment *d = &a->deployed;
    report_set(out, "pooled", json_boolean(a->pooled));
    report_set(out, "deployed", deployed_json(d, sum));
    if (a->pooled)
        report_note(
            out, "The rows by size are for one pooled cache that takes all the servers' traffic. "
                 "For the separate caches that they are, use --as-deployed.");
    if (d->traffic.requests <= 0 || a->only_rows)
        return;
    report_table *table = report_add_table(out, NULL, "The servers as deployed", deployed_columns);
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++) {
        volume rates = curve_rates(d->hits[i], d->traffic);
        REPORT_ROW(table, {.text = names[i]}, {deployment_factors[i] * a->cache_bytes},
                   {rates.requests}, {rates.bytes});
    }
    double left_out = 1 - d->traffic.requests / sum->total.requests;
    if (left_out > 0.005)
        report_warn(out,
                    "%.0f%% of the requests are from servers with no cache size, which the figures "
                    "as deployed leave out. Give --cache-size to each agent or scan",
                    100 * left_out);
}

static void report_today(const curve_answer *a, report *out)
{
    const deployment *p = &a->predicted;
    bool predicts = (a->cache_bytes > 0 || a->never_fills) && !a->only_rows;
    bool logged = a->observed.total.requests > 0;
    unsigned missing = curve_sum(a->traffic.curve)->guessed;
    report_set(out, "cache_bytes", json_of_number(a->cache_bytes > 0 ? a->cache_bytes : NAN));
    report_set(out, "predicted",
               predicts ? rates_json(p->hits[AT_OWN_SIZE], p->traffic, missing) : json_null());
    report_set(out, "observed",
               logged ? rates_json(a->observed.hits, a->observed.total, 0) : json_null());
    volume predicted = percents(p, AT_OWN_SIZE);
    volume observed = curve_rates(a->observed.hits, a->observed.total);
    bool imagined = a->pooled && !a->predicts_deployed;
    if (predicts && a->never_fills)
        report_advise(
            out,
            "The cache does not fill, and its predicted hit rate is %.1f%% of requests and "
            "%.1f%% of bytes.",
            predicted.requests, predicted.bytes);
    else if (predicts)
        report_advise(out,
                      "%s today's %s%s the predicted hit rate is %.1f%% of requests and %.1f%% of "
                      "bytes.",
                      imagined ? "In one pooled cache of" : "At", units_bytes(a->cache_bytes).text,
                      a->predicts_deployed ? ", as deployed," : "", predicted.requests,
                      predicted.bytes);
    if (logged)
        report_advise(out, "The log shows hits for %.1f%% of requests and %.1f%% of bytes%s.",
                      100 * observed.requests, 100 * observed.bytes,
                      a->cache_bytes > 0 || a->never_fills
                          ? ""
                          : "; pass --cache-size to see the prediction beside that");
    double offload = traffic_offload(a->upstream.logged_bytes, a->upstream.logged_for_bytes);
    report_set(out, "observed_origin_offload", json_of_number(offload));
    if (!isnan(traffic_shown_offload(offload, observed.bytes)))
        report_note(
            out, "The log shows %s fetched from upstream to send %s, an origin offload of %.1f%%.",
            units_bytes(a->upstream.logged_bytes).text,
            units_bytes(a->upstream.logged_for_bytes).text, 100 * offload);
}

static void add_plot(const curve_answer *a, report *out)
{
    report_plot plot = {a->pooled ? "Hit rate by the size of one pooled cache"
                                  : "Hit rate by cache size",
                        REPORT_BYTES, REPORT_RATE, .names = {"bytes", "requests"}};
    double first = pow(10, ceil(log10(a->top_bytes)) - 5);
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = first * pow(10, 5.0 * i / REPORT_PLOT_POINTS);
        curve_point p = curve_at(a->traffic.curve, CURVE_ALL, plot.x[i]);
        volume rates = curve_rates(p.hits, p.total);
        plot.y[0][i] = rates.bytes;
        plot.y[1][i] = rates.requests;
    }
    report_add_plot(out, &plot);
}

static void advise_on_size(const curve_answer *a, report *out)
{
    bool bytes = curve_is_by_bytes(a);
    const char *weight = bytes ? "byte" : "request";
    if (!a->servers && a->best_rate <= 0)
        report_advise(out,
                      "Nothing was asked for twice while it was fresh, so no cache would help.");
    else if (a->cache_bytes > 0)
        report_advise(out, "Twice %s would get a %s hit rate of %.1f%%, and half of it %.1f%%.",
                      a->predicts_deployed ? "each server's cache"
                      : a->pooled          ? "that cache"
                                           : "the cache",
                      weight, volume_weight(percents(&a->predicted, AT_DOUBLE_SIZE), bytes),
                      volume_weight(percents(&a->predicted, AT_HALF_SIZE), bytes));
    else if (!a->servers)
        report_advise(out,
                      "%s cache of %s gets a %s hit rate of %.1f%%, nine tenths of the %.1f%% that "
                      "no size can beat on this traffic.",
                      a->pooled ? "One pooled" : "A", units_bytes(a->near_best.cache_bytes).text,
                      weight, 100 * CURVE_NEAR_BEST * a->best_rate, 100 * a->best_rate);
}

void curves_report(const curve_answer *a, report *out)
{
    traffic_report_totals(&a->traffic, out);
    report_set(out, "footprint_bytes", json_of_number(round(a->footprint_bytes)));
    report_today(a, out);
    if (!a->servers || a->fine)
        advise_on_size(a, out);
    if (!a->servers)
        add_plot(a, out);
    add_rows(a, out);
    report_deployed(a, out);
    traffic_report_tables(&a->traffic, out);
}

void curves_report_views(const curve_answer views[CURVE_VIEWS], report *out)
{
    static const char *const names[] = {"ignore", "no-cache", "ttl"};
    static const report_column view_columns[] = {
        CURVES_FIRST_COLUMNS,
        {"directives", NULL, REPORT_TEXT},
        {"request_offload", NULL, REPORT_RATE},
        {"byte_offload", NULL, REPORT_RATE},
        {NULL},
    };
    static const report_column side_by_side_columns[] = {
        {"", "size", REPORT_BYTES}, {"", "ignore: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {"", "no-cache: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {"", "ttl: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {NULL},
    };
    traffic_report_totals(&views[LOG_DIRECTIVES_IGNORE].traffic, out);
    report_table *rows = report_add_table(out, "rows", NULL, view_columns);
    report_table *hits = report_add_table(
        out, NULL, "Hit rates on what may be stored, as `curve --directives` gives them",
        side_by_side_columns);
    report_table *offload = report_add_table(
        out, NULL, "Offload: hits as a share of all the traffic", side_by_side_columns);
    volume all = curve_sum(views[LOG_DIRECTIVES_IGNORE].traffic.curve)->total;
    for (size_t i = 0; i < views->row_count; i++) {
        double bytes = views->rows[i].cache_bytes;
        report_cell hit_row[1 + 2 * CURVE_VIEWS] = {{bytes}};
        report_cell offload_row[1 + 2 * CURVE_VIEWS] = {{bytes}};
        for (size_t view = 0; view < CURVE_VIEWS; view++) {
            curve_point p = views[view].rows[i].all;
            volume rates = curve_rates(p.hits, p.total), shares = curve_rates(p.hits, all);
            REPORT_ROW(rows, {bytes}, {.text = "*"}, {rates.requests}, {rates.bytes},
                       {p.eviction_age_s}, {p.occupancy_bytes}, {.text = names[view]},
                       {shares.requests}, {shares.bytes});
            hit_row[1 + 2 * view].number = rates.requests;
            hit_row[2 + 2 * view].number = rates.bytes;
            offload_row[1 + 2 * view].number = shares.requests;
            offload_row[2 + 2 * view].number = shares.bytes;
        }
        report_add_cells(hits, hit_row, COUNT_OF(hit_row));
        report_add_cells(offload, offload_row, COUNT_OF(offload_row));
    }
    report_note(out, "The tables of classes, misses and TTLs are for --directives ttl.");
    report_advise(
        out,
        "With no limit on its size, a cache would serve %.1f%% of all the bytes if it ignored "
        "directives, %.1f%% if it honoured no-cache, and %.1f%% if it honoured TTLs too.",
        100 * views[LOG_DIRECTIVES_IGNORE].best_rate,
        100 * views[LOG_DIRECTIVES_NO_CACHE].best_rate, 100 * views[LOG_DIRECTIVES_TTL].best_rate);
    traffic_report_tables(&views[LOG_DIRECTIVES_TTL].traffic, out);
}
