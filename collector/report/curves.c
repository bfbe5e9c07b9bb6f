#include "collector/report/curves.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* A cache that was not yet full for more than this share of the requests is still warming. */
#define WARM_SHARE 0.9

static const report_column columns[] = {
    CURVES_FIRST_COLUMNS,
    {"request_margin", NULL, REPORT_RATE},
    {"byte_margin", NULL, REPORT_RATE},
    {"lower_bound", NULL, REPORT_FLAG},
    {"warming", NULL, REPORT_FLAG},
    {NULL},
};

static const report_column shown_columns[] = {
    {"", "size", REPORT_BYTES},
    {"", "class", REPORT_TEXT},
    {"", "request hits", REPORT_RATE},
    {"", "±", REPORT_RATE},
    {"", "byte hits", REPORT_RATE},
    {"", "±", REPORT_RATE},
    {"", "eviction age", REPORT_SECONDS},
    {"", "occupancy", REPORT_BYTES},
    {"", "note", REPORT_TEXT},
    {NULL},
};

typedef struct {
    bool lower_bound, warming;
} caveats;

static caveats caveats_of(const snapshot *sum, curve_point whole, double cache_bytes)
{
    bool known = sum->size_point_count > 0 || snapshot_footprint_bytes(sum) > 0;
    if (known && whole.eviction_age_s == 0 && whole.occupancy_bytes <= cache_bytes &&
        cache_bytes >= snapshot_footprint_bytes(sum))
        return (caveats){true, true};
    size_t r = 0;
    while (r < sum->size_point_count && grid_size_point_bytes(r) < cache_bytes)
        r++;
    double full = r < sum->size_point_count ? sum->size_points[r].full_requests : 0;
    return (caveats){false, sum->size_point_count &&
                                full < WARM_SHARE * sum->size_points[0].full_requests};
}

void curves_report_points(const traffic *t, const number_list *sizes, size_t caches,
                          curves_point_fn *point, const void *context, report *out)
{
    const snapshot *sum = curve_sum(traffic_curve(t));
    report_table *rows = report_add_table(out, "rows", NULL, columns);
    report_table *shown = report_add_table(out, NULL, "", shown_columns);
    bool *shows = mem_array(sum->class_count, sizeof *shows), hidden = false, short_log = false;
    for (size_t c = 0; c < sum->class_count; c++) {
        shows[c] = sum->class_count > 1 && traffic_shows_class(t, c);
        hidden |= sum->class_count > 1 && !shows[c];
    }
    for (size_t i = 0; i < sizes->count; i++) {
        curve_point one = point(context, sum, CURVE_ALL, i);
        one.occupancy_bytes /= (double)caches;
        caveats mark = caveats_of(sum, one, sizes->items[i] / (double)caches);
        short_log |= mark.warming;
        for (size_t row = 0; row <= sum->class_count; row++) {
            curve_point p = point(context, sum, row ? row - 1 : CURVE_ALL, i);
            if (row && p.total.requests <= 0 && p.total.bytes <= 0)
                continue;
            const char *name = row ? sum->classes[row - 1].name : "*";
            double requests = traffic_share(p.hits.requests, p.total.requests);
            double bytes = traffic_share(p.hits.bytes, p.total.bytes);
            volume margin = curve_rates(p.margin, p.total);
            REPORT_ROW(rows, {sizes->items[i]}, {.text = name}, {requests}, {bytes},
                       {p.eviction_age_s}, {p.occupancy_bytes}, {margin.requests}, {margin.bytes},
                       {mark.lower_bound}, {mark.warming});
            if (!row || shows[row - 1])
                REPORT_ROW(shown, {row ? NAN : sizes->items[i]},
                           {.text = sum->class_count > 1 ? name : NULL}, {requests},
                           {sum->exact ? NAN : margin.requests}, {bytes},
                           {sum->exact ? NAN : margin.bytes},
                           {p.eviction_age_s > 0 ? p.eviction_age_s : NAN}, {p.occupancy_bytes},
                           {.text = row                ? NULL
                                    : mark.lower_bound ? "lower bound"
                                    : mark.warming     ? "warming"
                                                       : NULL});
        }
    }
    if (hidden)
        report_note(out, "The largest of %zu classes are shown; --csv has them all.",
                    sum->class_count);
    if (short_log)
        report_note(out, "The log is too short to tell at the marked sizes: such a cache was still "
                         "filling (warming) or never filled (lower bound), and would do better in "
                         "the long run.");
    free(shows);
}

static volume rates_at(const curve *c, double cache_bytes)
{
    curve_point p = curve_at(c, CURVE_ALL, cache_bytes);
    return curve_rates(p.hits, p.total);
}

static bool has_bytes(const curve *c)
{
    return curve_sum(c)->total.bytes > 0 && !(curve_sum(c)->guessed & WEIGHT_BYTES);
}

static double main_rate(const curve *c, double cache_bytes)
{
    volume rates = rates_at(c, cache_bytes);
    return has_bytes(c) ? rates.bytes : rates.requests;
}

static double size_for(const curve *c, double rate)
{
    double low = 1, high = fmax(2, curve_deepest_bytes(c));
    while (high > 1.002 * low) {
        double middle = sqrt(low * high);
        *(main_rate(c, middle) >= rate ? &high : &low) = middle;
    }
    return high;
}

static json_t *rates_json(volume hits, volume total, unsigned guessed)
{
    hits = (volume){guessed & WEIGHT_REQUESTS ? NAN : hits.requests,
                    guessed & WEIGHT_BYTES ? NAN : hits.bytes};
    return json_pack("{s:o,s:o}", "request_hit_rate",
                     report_number(traffic_share(hits.requests, total.requests)), "byte_hit_rate",
                     report_number(traffic_share(hits.bytes, total.bytes)));
}

void curves_report_today(const traffic *t, const curve_point *today, double cache_bytes,
                         report *out)
{
    const snapshot *sum = curve_sum(traffic_curve(t));
    volume seen = {0}, seen_hits = {0};
    for (size_t i = 0; i < sum->class_count; i++) {
        volume_add(&seen, sum->classes[i].observed, 1);
        volume_add(&seen_hits, sum->classes[i].observed_hits, 1);
    }
    volume observed = curve_rates(seen_hits, seen);
    report_set(out, "cache_bytes", report_number(cache_bytes > 0 ? cache_bytes : NAN));
    report_set(out, "predicted",
               today ? rates_json(today->hits, today->total, sum->guessed) : json_null());
    report_set(out, "observed", seen.requests > 0 ? rates_json(seen_hits, seen, 0) : json_null());
    if (today) {
        volume predicted = curve_rates(today->hits, today->total);
        report_advise(out,
                      "At today's %s the predicted hit rate is %.1f%% of requests and %.1f%% of "
                      "bytes.",
                      units_bytes(cache_bytes).text, 100 * predicted.requests,
                      100 * predicted.bytes);
    }
    if (seen.requests > 0)
        report_advise(out, "The log shows hits for %.1f%% of requests and %.1f%% of bytes%s.",
                      100 * observed.requests, 100 * observed.bytes,
                      cache_bytes > 0 ? ""
                                      : "; pass --cache-size to see the prediction beside that");
}

static double top_size(const curve *c)
{
    return fmax(1000, fmax(curve_deepest_bytes(c), snapshot_footprint_bytes(curve_sum(c))));
}

static int by_size(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}

/* `steps` are those of one decade, in hundredths, and end in 0. */
static number_list sizes_between(double bottom, double top, const int *steps, double cache_bytes)
{
    number_list sizes = {0};
    double size = 0;
    for (int decade = 0; size < top; decade++) {
        for (const int *step = steps; *step && size < top; step++) {
            size = *step * pow(10, decade) / 100;
            if (size >= bottom && size == floor(size) && size != cache_bytes)
                *MEM_PUSH(sizes.items, sizes.count) = size;
        }
    }
    if (cache_bytes > 0)
        *MEM_PUSH(sizes.items, sizes.count) = cache_bytes;
    mem_sort(sizes.items, sizes.count, sizeof *sizes.items, by_size);
    return sizes;
}

number_list curves_round_sizes(const curve *c, double cache_bytes)
{
    static const int steps[] = {100, 300, 0};
    return sizes_between(top_size(c) / 1500, top_size(c), steps, cache_bytes);
}

number_list curves_fine_sizes(const curve *c, double cache_bytes)
{
    static const int steps[] = {100, 125, 160, 200, 250, 320, 400, 500, 640, 800, 0};
    double top = top_size(c), bottom = fmin(top / 3000, cache_bytes > 0 ? cache_bytes / 10 : top);
    return sizes_between(bottom, fmax(top, fmin(2 * cache_bytes, 0x1p59)), steps, cache_bytes);
}

static void add_plot(const curve *c, report *out)
{
    report_plot plot = {"Hit rate by cache size", REPORT_BYTES, REPORT_RATE,
                        .names = {"bytes", "requests"}};
    double first = pow(10, ceil(log10(top_size(c))) - 5);
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = first * pow(10, 5.0 * i / REPORT_PLOT_POINTS);
        volume rates = rates_at(c, plot.x[i]);
        plot.y[0][i] = rates.bytes;
        plot.y[1][i] = rates.requests;
    }
    report_add_plot(out, &plot);
}

static void advise(const curve *c, double cache_bytes, report *out)
{
    const char *weight = has_bytes(c) ? "byte" : "request";
    double best = main_rate(c, 0x1p60);
    if (best <= 0)
        report_advise(out,
                      "Nothing was asked for twice while it was fresh, so no cache would help.");
    else if (cache_bytes > 0)
        report_advise(
            out, "Twice the cache would get a %s hit rate of %.1f%%, and half of it %.1f%%.",
            weight, 100 * main_rate(c, 2 * cache_bytes), 100 * main_rate(c, cache_bytes / 2));
    else
        report_advise(out,
                      "A cache of %s gets a %s hit rate of %.1f%%, nine tenths of the %.1f%% that "
                      "no size can beat on this traffic.",
                      units_bytes(size_for(c, 0.9 * best)).text, weight, 90 * best, 100 * best);
}

typedef struct {
    const curve *curve;
    const double *sizes;
} one_cache;

static curve_point point_of_one(const void *context, const snapshot *sum, size_t class_index,
                                size_t size_index)
{
    (void)sum;
    const one_cache *cache = context;
    return curve_at(cache->curve, class_index, cache->sizes[size_index]);
}

void curves_report(const traffic *t, const number_list *sizes, double cache_bytes, report *out)
{
    const curve *c = traffic_curve(t);
    number_list chosen = sizes->count ? *sizes : curves_round_sizes(c, cache_bytes);
    curve_point today = curve_at(c, CURVE_ALL, cache_bytes);
    report_set(out, "footprint_bytes",
               report_number(round(snapshot_footprint_bytes(curve_sum(c)))));
    curves_report_points(t, &chosen, 1, point_of_one, &(one_cache){c, chosen.items}, out);
    add_plot(c, out);
    curves_report_today(t, cache_bytes > 0 ? &today : NULL, cache_bytes, out);
    advise(c, cache_bytes, out);
    if (!sizes->count)
        free(chosen.items);
}
