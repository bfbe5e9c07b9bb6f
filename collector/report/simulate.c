#include "collector/report/answers.h"

#include <math.h>

#include "collector/report/planning/plans.h"
#include "collector/report/traffic.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/policy.h"

/* A terminal gets the classes only while they come to no more rows than this. */
enum { MOST_SHOWN_ROWS = 60 };

static const report_column row_columns[] = {
    CURVES_FIRST_COLUMNS,
    {"policy", NULL, REPORT_TEXT},
    {"rank", NULL, REPORT_COUNT},
    {"site", NULL, REPORT_TEXT},
    {"missed_bytes", NULL, REPORT_BYTES},
    {"fetched_bytes", NULL, REPORT_BYTES},
    {"origin_offload", NULL, REPORT_RATE},
    {NULL},
};

static const report_column shown_columns[] = {
    {"", "policy", REPORT_TEXT},
    {"", "site", REPORT_TEXT},
    {"", "size", REPORT_BYTES},
    {"", "class", REPORT_TEXT},
    {"", "request hits", REPORT_RATE},
    {"", "byte hits", REPORT_RATE},
    {"", "origin offload", REPORT_RATE},
    {"", "midgress", REPORT_BYTES},
    {"", "eviction age", REPORT_SECONDS},
    {"", "occupancy", REPORT_BYTES},
    {NULL},
};

static const report_column ranking_columns[] = {
    {"rank", "rank", REPORT_COUNT},
    {"policy", "policy", REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {NULL},
};

static void report_rows(const simulate_answer *a, report *out)
{
    report_table *rows = report_add_table(out, "rows", NULL, row_columns);
    report_table *shown = report_add_table(out, NULL, "", shown_columns);
    size_t classes = class_table_count(a->classes);
    bool alone = a->candidates.count == 1;
    bool shows_caches = alone || (!a->sites.count && a->sizes.count > 1);
    bool shows_classes = alone && classes > 1 && classes * a->sizes.count <= MOST_SHOWN_ROWS;
    for (size_t rank = 0; rank < a->candidates.count; rank++) {
        const simulate_result *r = &a->results[rank];
        for (const simulate_row *row = r->rows; row < r->rows + r->row_count; row++) {
            const cache_stats *o = &row->stats;
            volume rates = traffic_hit_rates((curve_point){.total = o->total, .hits = o->hits});
            double age_s = o->evicted_bytes > 0 ? o->idle_byte_seconds / o->evicted_bytes : 0;
            double missed = o->total.bytes - o->hits.bytes, held = fmax(o->occupancy_bytes, 0);
            double offload = traffic_offload(o->fetched_bytes, o->total.bytes);
            REPORT_ROW(rows, {row->cache_bytes}, {.text = row->class_name}, {rates.requests},
                       {rates.bytes}, {age_s}, {held}, {.text = r->what->name}, {(double)rank + 1},
                       {.text = row->site}, {missed}, {round(o->fetched_bytes)}, {offload});
            bool whole = strcmp(row->class_name, "*") == 0;
            if (whole ? shows_caches : shows_classes)
                REPORT_ROW(shown, {.text = alone || row != r->rows ? NULL : r->what->name},
                           {.text = whole ? row->site : NULL}, {whole ? row->cache_bytes : NAN},
                           {.text = shows_classes ? row->class_name : NULL}, {rates.requests},
                           {rates.bytes}, {traffic_shown_offload(offload, rates.bytes)},
                           {o->fetched_bytes}, {age_s > 0 ? age_s : NAN}, {held});
        }
    }
}

static void report_steps(const simulate_answer *a, report *out)
{
    static const report_column columns[] = {
        {"time", "from", REPORT_TIME},
        {"policy", "policy", REPORT_TEXT},
        {"site", "site", REPORT_TEXT},
        {"size", "size", REPORT_BYTES},
        {"requests", "requests", REPORT_COUNT},
        {"bytes", NULL, REPORT_BYTES},
        {"request_hit_rate", "request hits", REPORT_RATE},
        {"byte_hit_rate", "byte hits", REPORT_RATE},
        {NULL},
    };
    report_table *t = report_add_table(out, "series", "Over time", columns);
    for (const simulation_step *s = a->steps; s < a->steps + a->step_count; s++) {
        volume rates = traffic_hit_rates((curve_point){.total = s->total, .hits = s->hits});
        REPORT_ROW(t, {(double)s->start_us / US_PER_S},
                   {.text = a->candidates.items[s->candidate_index].name},
                   {.text = a->sites.count ? a->sites.items[s->size_index] : NULL},
                   {a->sizes.items[s->size_index]}, {s->total.requests}, {s->total.bytes},
                   {rates.requests}, {rates.bytes});
    }
}

static void report_ranking(const simulate_answer *a, report *out)
{
    const char *title = a->sites.count       ? "All sites together"
                        : a->sizes.count > 1 ? "The mean over the sizes"
                                             : "";
    report_table *t = report_add_table(out, "ranking", title, ranking_columns);
    const simulate_result *best = a->results, *lru = NULL;
    for (const simulate_result *r = best; r < best + a->candidates.count; r++) {
        REPORT_ROW(t, {(double)(r - best + 1)}, {.text = r->what->name}, {r->rates.requests},
                   {r->rates.bytes});
        lru = r->what->policy == &lru_policy && !r->what->rule_count ? r : lru;
    }
    const char *weight = a->by_requests ? "request" : "byte";
    report_advise(out, "%s has the best %s hit rate on this log, %.1f%%.", best->what->name, weight,
                  100 * best->score);
    if (lru && lru->score < best->score)
        report_advise(out, "That is %.1f points above LRU, and %.1f%% fewer %ss missed.",
                      100 * (best->score - lru->score),
                      100 * (best->score - lru->score) / (1 - lru->score), weight);
}

static void report_peaks(const simulate_answer *a, report *out)
{
    static const report_column columns[] = {
        {"site", "site", REPORT_TEXT},
        {"peak_bps", "load", REPORT_BPS},
        {"peak_utilization", "of capacity", REPORT_RATE},
        {"over_capacity_at_peak", "over", REPORT_FLAG},
        {NULL},
    };
    report_table *t = report_add_table(out, "sites", "Each site's busiest hour", columns);
    for (size_t i = 0; i < a->listed->count; i++) {
        const provision_site *s = &a->listed->items[i];
        REPORT_ROW(t, {.text = s->name}, {a->peak_bps[i]},
                   {traffic_share(a->peak_bps[i], s->capacity_bps)},
                   {a->peak_bps[i] > PROVISION_OVER_CAPACITY * s->capacity_bps});
    }
    AUTO_FREE char *over = report_overloads(a->listed, a->peak_bps);
    if (over)
        report_warn(out,
                    "over capacity in the busiest hour: %s. Plan with --fit-peak and --headroom",
                    over);
}

void simulate_report(const simulate_answer *a, report *out)
{
    const simulation_summary *sum = &a->summary;
    report_set(out, "lines", json_of_number((double)sum->lines));
    report_set(out, "requests", json_of_number(sum->total.requests));
    report_set(out, "bytes", json_of_number(sum->total.bytes));
    AUTO_FREE char *start =
        sum->warm_up_requests > 0
            ? mem_printf("after a warm-up of %s requests", units_count(sum->warm_up_requests).text)
            : mem_text("from empty caches");
    report_set(out, "warm_up_requests", json_of_number(sum->warm_up_requests));
    report_note(out, "%s requests and %s in %s, %s; %s lines skipped.",
                units_count(sum->total.requests).text, units_bytes(sum->total.bytes).text,
                units_duration((double)(sum->until_us - sum->from_us) / US_PER_S).text, start,
                units_count((double)sum->lines - sum->total.requests - sum->warm_up_requests).text);
    if (a->step_count)
        report_steps(a, out);
    report_rows(a, out);
    if (a->candidates.count > 1)
        report_ranking(a, out);
    if (a->listed)
        report_peaks(a, out);
}
