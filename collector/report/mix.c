#include "collector/report/answers.h"

#include <math.h>
#include <string.h>

#include "collector/report/traffic.h"
#include "core/base/units.h"

static const report_column columns[] = {
    {"size", "size", REPORT_BYTES},
    {"class", "class", REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"eviction_age_s", NULL, REPORT_SECONDS},
    {"occupancy_bytes", "holds", REPORT_BYTES},
    {"before_request_hit_rate", "before: requests", REPORT_RATE},
    {"before_byte_hit_rate", "bytes", REPORT_RATE},
    {"before_occupancy_bytes", "held", REPORT_BYTES},
    {"alone_request_hit_rate", "alone: requests", REPORT_RATE},
    {"alone_byte_hit_rate", "bytes", REPORT_RATE},
    {NULL},
};

static void add_row(report_table *table, const mix_row *r)
{
    volume after = traffic_hit_rates(r->after), before = traffic_hit_rates(r->before);
    volume alone = traffic_hit_rates(r->alone);
    bool is_after = r->after.total.requests > 0, was_before = r->before.total.requests > 0;
    REPORT_ROW(table, {r->cache_bytes}, {.text = r->class_name ? r->class_name : "*"},
               {after.requests}, {after.bytes}, {is_after ? r->after.eviction_age_s : NAN},
               {is_after ? r->after.occupancy_bytes : NAN}, {before.requests}, {before.bytes},
               {was_before ? r->before.occupancy_bytes : NAN}, {alone.requests}, {alone.bytes});
}

/* The hit rate by bytes, or by requests if there are no bytes. */
static double percent(curve_point p)
{
    volume rates = curve_rates(p.hits, p.total);
    return 100 * (p.total.bytes > 0 ? rates.bytes : rates.requests);
}

static void advise_on_parent(const mix_row *all, const snapshot *sum, const char *weight,
                             bool has_more_tiers, report *out)
{
    curve_point parent = all->after, both = parent;
    for (size_t i = 0; i < sum->skipped_count; i++) {
        bool in_child = strcmp(sum->skipped[i].reason, "hit_in_child") == 0;
        volume_add(&both.total, sum->skipped[i].weight, in_child);
        volume_add(&both.hits, sum->skipped[i].weight, in_child);
    }
    report_advise(out,
                  "A parent of %s hits %.1f%% of the %s that reach it, which lifts %s levels "
                  "together from %.1f%% to %.1f%%.",
                  units_bytes(all->cache_bytes).text, percent(parent), weight,
                  has_more_tiers ? "all the" : "the two", percent(all->before), percent(both));
}

/* The row of all the traffic is followed by those of the classes. */
static void advise_on_classes(const mix_row *all, size_t class_count, const char *weight,
                              report *out)
{
    const mix_row *worst = all + 1;
    for (const mix_row *r = worst; r <= all + class_count; r++)
        if (percent(r->alone) - percent(r->after) > percent(worst->alone) - percent(worst->after))
            worst = r;
    report_advise(out,
                  "In %s the mix hits %.1f%% of %s, and sharing costs %s the most: it holds %s and "
                  "hits %.1f%%, against %.1f%% alone.",
                  units_bytes(all->cache_bytes).text, percent(all->after), weight,
                  worst->class_name, units_bytes(worst->after.occupancy_bytes).text,
                  percent(worst->after), percent(worst->alone));
}

void mix_report(const mix_answer *a, const mix_settings *asked, report *out)
{
    traffic_report_totals(&a->after, out);
    report_set(out, "servers", json_of_number((double)a->servers));
    if (asked->behind.count)
        report_note(out, "Before: no parent, and %s %s.",
                    a->servers > 1 ? "each child with" : "the child with",
                    units_bytes(source_child_bytes(asked)).text);
    else if (a->servers > 1)
        report_note(out,
                    "The mix is in one pooled cache. Before: %zu separate caches that divide "
                    "each size.%s",
                    a->servers,
                    asked->mix ? " `curve --as-deployed --mix` keeps them separate." : "");
    else
        report_note(out, "Before: each source as it is, in a cache of that size.");
    report_table *table = report_add_table(out, "rows", "", columns);
    for (size_t i = 0; i < a->row_count; i++)
        add_row(table, &a->rows[i]);

    const snapshot *sum = curve_sum(a->after.curve);
    const char *weight = sum->total.bytes > 0 ? "bytes" : "requests";
    const mix_row *all = &a->rows[0];
    units_text size = units_bytes(all->cache_bytes);
    if (asked->behind.count)
        advise_on_parent(all, sum, weight, asked->behind.count > 1, out);
    else if (a->servers > 1 && !asked->mix && !asked->users)
        report_advise(out,
                      "Splitting the URLs between the %zu servers, as one cache of %s, would hit "
                      "%.1f%% of %s, against %.1f%% as they are deployed.",
                      a->servers, size.text, percent(all->after), weight, percent(all->before));
    else if (sum->class_count > 1 && !asked->users)
        advise_on_classes(all, sum->class_count, weight, out);
    else
        report_advise(out, "In %s this traffic would hit %.1f%% of %s, against %.1f%% before.",
                      size.text, percent(all->after), weight, percent(all->before));
}
