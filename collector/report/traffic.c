#include "collector/report/traffic.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/quality.h"

enum { MOST_SHOWN = 8 };

bool traffic_shows_class(const traffic *t, size_t class_index)
{
    const snapshot *sum = curve_sum(t->curve);
    size_t larger = 0;
    for (size_t i = 0; i < sum->class_count; i++) {
        int order = COMPARE(sum->classes[i].total.bytes, sum->classes[class_index].total.bytes);
        larger += order > 0 || (order == 0 && i < class_index);
    }
    return larger < MOST_SHOWN;
}

void traffic_report_totals(const traffic *t, report *out)
{
    const snapshot *sum = curve_sum(t->curve);
    json_t *lines = json_object(), *bytes = json_object();
    buffer reasons = {0};
    double skipped = 0, unreadable = 0;
    for (const skipped_lines *s = sum->skipped; s && s < sum->skipped + sum->skipped_count; s++) {
        json_object_set_new(lines, s->reason, json_of_number(round(s->weight.requests)));
        json_object_set_new(bytes, s->reason, json_of_number(round(s->weight.bytes)));
        buffer_printf(&reasons, "%s%s %s",
                      reasons.length ? ", " : " Skipped: ", units_count(s->weight.requests).text,
                      s->reason);
        skipped += round(s->weight.requests);
        unreadable += strcmp(s->reason, "malformed") == 0 ? s->weight.requests : 0;
    }
    double requests = round(sum->total.requests);
    report_set(out, "lines", json_of_number(requests + skipped));
    report_set(out, "requests", json_of_number(requests));
    report_set(out, "bytes", json_of_number(round(sum->total.bytes)));
    report_set(out, "skipped", lines);
    report_set(out, "skipped_bytes", bytes);
    report_set(out, "from", json_of_number(floor((double)sum->from_us / US_PER_S)));
    report_set(out, "until", json_of_number(ceil((double)sum->until_us / US_PER_S)));
    report_set(out, "exact", json_boolean(sum->exact));
    report_note(out, "%s requests and %s in %s from %s, %s.%s%s", units_count(requests).text,
                units_bytes(sum->total.bytes).text, units_duration(snapshot_seconds(sum)).text,
                units_time((double)sum->from_us / US_PER_S).text,
                sum->exact ? "all profiled" : "sampled", reasons.length ? reasons.data : "",
                reasons.length ? "." : "");
    if (unreadable > 0.05 * (requests + skipped))
        report_warn(out,
                    "%s of %s lines could not be read. If the log has a format of its own, "
                    "pass it with --format",
                    units_count(unreadable).text, units_count(requests + skipped).text);
    log_quality quality = quality_of(sum);
    AUTO_FREE char *other = quality_other_warning(&quality);
    if (other)
        report_warn(out, "%s", other);
    buffer_free(&reasons);
}

static void report_classes(const traffic *t, const snapshot *sum, report *out)
{
    static const report_column columns[] = {
        {"class", "class", REPORT_TEXT},
        {"requests", "requests", REPORT_COUNT},
        {"bytes", "bytes", REPORT_BYTES},
        {"byte_share", "share", REPORT_RATE},
        {"busy_hour_byte_share", "in the busy hour", REPORT_RATE},
        {"best_request_hit_rate", "best request hits", REPORT_RATE},
        {"best_byte_hit_rate", "best byte hits", REPORT_RATE},
        {"uncacheable_requests", NULL, REPORT_COUNT},
        {"uncacheable_bytes", NULL, REPORT_BYTES},
        {"observed_request_hit_rate", "logged request hits", REPORT_RATE},
        {"observed_byte_hit_rate", "logged byte hits", REPORT_RATE},
        {NULL},
    };
    const snapshot *hour = traffic_busy_hour(t);
    report_table *all = report_add_table(out, "classes", NULL, columns);
    report_table *shown = report_add_table(out, NULL, "Classes", columns);
    for (size_t i = 0; i < sum->class_count; i++) {
        const descriptor *d = &sum->classes[i];
        const descriptor *busy = hour ? snapshot_find_class(hour, d->name) : NULL;
        volume best = curve_at(t->curve, i, 0x1p60).hits;
        const report_cell row[] = {
            {.text = d->name},
            {d->total.requests},
            {d->total.bytes},
            {traffic_share(d->total.bytes, sum->total.bytes)},
            {traffic_share(busy ? busy->total.bytes : 0, hour ? hour->total.bytes : 0)},
            {traffic_share(best.requests, d->total.requests)},
            {traffic_share(best.bytes, d->total.bytes)},
            {d->uncacheable.requests},
            {d->uncacheable.bytes},
            {traffic_share(d->observed_hits.requests, d->observed.requests)},
            {traffic_share(d->observed_hits.bytes, d->observed.bytes)},
        };
        report_add_cells(all, row, COUNT_OF(row));
        if (sum->class_count > 1 && traffic_shows_class(t, i))
            report_add_cells(shown, row, COUNT_OF(row));
    }
    report_set(out, "busy_hour", json_of_number(hour ? hour->window_start_s : NAN));
}

static void add_share_row(report_table *table, const char *name, volume part, volume whole)
{
    if (part.requests > 0 || part.bytes > 0)
        REPORT_ROW(table, {.text = name}, {part.requests}, {part.bytes},
                   {traffic_share(part.requests, whole.requests)},
                   {traffic_share(part.bytes, whole.bytes)});
}

#define SHARE_COLUMNS                                                         \
    {"requests", "requests", REPORT_COUNT}, {"bytes", "bytes", REPORT_BYTES}, \
        {"request_share", "of requests", REPORT_RATE},                        \
    {                                                                         \
        "byte_share", "of bytes", REPORT_RATE                                 \
    }

/* Lines that could not be read, and those of other shards or tiers, are no traffic of this cache.
 */
static bool is_traffic(const skipped_lines *s)
{
    return strcmp(s->reason, "malformed") != 0 && strcmp(s->reason, "too_long") != 0 &&
           strcmp(s->reason, "other_shard") != 0 && strcmp(s->reason, "other_tier") != 0;
}

static void report_never_hits(const snapshot *sum, report *out)
{
    static const report_column columns[] = {{"reason", "why", REPORT_TEXT}, SHARE_COLUMNS, {NULL}};
    report_table *table =
        report_add_table(out, "never_hits", "Traffic that misses at any size", columns);
    volume cold = {0}, expired = {0}, all = sum->total;
    for (size_t i = 0; i < sum->class_count; i++) {
        volume_add(&cold, sum->classes[i].cold, 1);
        volume_add(&expired, sum->classes[i].expired, 1);
    }
    for (size_t i = 0; i < sum->skipped_count; i++)
        volume_add(&all, sum->skipped[i].weight, is_traffic(&sum->skipped[i]));
    add_share_row(table, "first_use", cold, all);
    add_share_row(table, "expired", expired, all);
    for (size_t i = 0; i < sum->skipped_count; i++)
        if (is_traffic(&sum->skipped[i]))
            add_share_row(table, sum->skipped[i].reason, sum->skipped[i].weight, all);
}

static void report_ttls(const snapshot *sum, report *out)
{
    static const report_column columns[] = {{"up_to", "up to", REPORT_TEXT}, SHARE_COLUMNS, {NULL}};
    report_table *table = report_add_table(out, "ttls", "TTLs", columns);
    for (size_t band = 0; band < TTL_BANDS; band++) {
        volume part = {0};
        for (size_t i = 0; i < sum->class_count; i++)
            volume_add(&part, sum->classes[i].ttls[band], 1);
        add_share_row(table,
                      band + 1 < TTL_BANDS ? units_duration(ttl_band_top_s[band]).text : "longer",
                      part, sum->total);
    }
}

void traffic_report_tables(const traffic *t, report *out)
{
    const snapshot *sum = curve_sum(t->curve);
    report_classes(t, sum, out);
    report_never_hits(sum, out);
    report_ttls(sum, out);
}

double traffic_shown_offload(double offload, double byte_hit_rate)
{
    return fabs(offload - byte_hit_rate) >= 0.001 ? offload : NAN;
}
