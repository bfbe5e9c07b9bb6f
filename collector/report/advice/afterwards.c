/* The parts of `advise` that look back and ahead: whether a change paid, and each POP's outlook. */
#include "collector/report/advice/advise.h"

#include "core/base/units.h"

static json_t *rates_json(volume rates)
{
    return json_pack("{so so}", "request_hit_rate", json_of_number(rates.requests), "byte_hit_rate",
                     json_of_number(rates.bytes));
}

static json_t *period_json(const period_sum *p)
{
    json_t *json = rates_json(p->hit_rates);
    json_object_update_new(json,
                           json_pack("{so so so so}", "from", json_of_number(floor(p->from_s)),
                                     "until", json_of_number(ceil(p->until_s)), "requests",
                                     json_of_number(p->traffic.requests), "bytes",
                                     json_of_number(p->traffic.bytes)));
    return json;
}

static volume less(volume a, volume b)
{
    return (volume){a.requests - b.requests, a.bytes - b.bytes};
}

static void set_pair(json_t *json, const char *name, volume v)
{
    AUTO_FREE char *requests = mem_printf("request_%s", name), *bytes = mem_printf("byte_%s", name);
    json_object_set_new(json, requests, json_of_number(v.requests));
    json_object_set_new(json, bytes, json_of_number(v.bytes));
}

void advise_report_comparison(const before_and_after *c, const advice_prices *prices, report *out)
{
    static const report_column columns[] = {{"", "period"},
                                            {"", "from", REPORT_TIME},
                                            {"", "requests", REPORT_COUNT},
                                            {"", "request hits", REPORT_RATE},
                                            {"", "byte hits", REPORT_RATE},
                                            {NULL}};
    const period_sum *before = &c->periods[PERIOD_BEFORE], *after = &c->periods[PERIOD_AFTER];
    report_table *t = report_add_table(out, NULL, "Did the change pay?", columns);
    REPORT_ROW(t, {.text = "before"}, {before->from_s}, {before->traffic.requests},
               {before->hit_rates.requests}, {before->hit_rates.bytes});
    REPORT_ROW(t, {.text = "after, had only the traffic changed"}, {NAN}, {NAN},
               {c->expected_rates.requests}, {c->expected_rates.bytes});
    REPORT_ROW(t, {.text = "after"}, {after->from_s}, {after->traffic.requests},
               {after->hit_rates.requests}, {after->hit_rates.bytes});

    volume gain = less(after->hit_rates, c->expected_rates), margin = c->margin;
    volume traffic = less(c->expected_rates, before->hit_rates);
    bool rises = gain.requests > margin.requests || gain.bytes > margin.bytes;
    bool falls = gain.requests < -margin.requests || gain.bytes < -margin.bytes;
    static const char *const verdicts[][2] = {
        {"unclear", "No gain from the change stands out"},
        {"paid", "The change paid"},
        {"cost", "The change did harm"},
        {"mixed", "The change traded one hit rate for the other"}};
    const char *const *verdict = verdicts[rises + 2 * falls];
    AUTO_FREE char *summary = mem_printf(
        "%s: %+.1f points of requests (±%.1f) and %+.1f of bytes (±%.1f). The change in traffic "
        "accounts for another %+.1f and %+.1f.",
        verdict[1], 100 * gain.requests, 100 * margin.requests, 100 * gain.bytes,
        100 * margin.bytes, 100 * traffic.requests, 100 * traffic.bytes);
    report_advise(out, "%s", summary);
    double months = fmax(1, after->until_s - after->from_s) / ADVICE_MONTH_S;
    json_t *json = json_pack(
        "{so so so ss ss so}", "before", period_json(before), "after", period_json(after),
        "expected", rates_json(c->expected_rates), "verdict", verdict[0], "summary", summary,
        "usd_per_month",
        json_of_number(gain.bytes * after->traffic.bytes / 1e9 * prices->miss_usd_per_gb / months));
    set_pair(json, "observed_gain", less(after->hit_rates, before->hit_rates));
    set_pair(json, "traffic_gain", traffic);
    set_pair(json, "gain", gain);
    set_pair(json, "margin", margin);
    report_set(out, "comparison", json);
    if (c->lacks_settings)
        report_warn(out, "the earlier cache's size and limits are not known, so the effect of the "
                         "traffic is that on a cache with none. Give --cache-size to the agent or "
                         "the scan");
    if (c->credits_variants)
        report_note(out, "The log has the server's own key, so the fall in key variants is put "
                         "down to the change, although the traffic may have had fewer.");
}

static units_text day_text(double epoch_s)
{
    units_text text = units_time(epoch_s);
    text.text[strcspn(text.text, "T")] = '\0';
    return text;
}

/* For the caller to free. */
static char *outlook_sentence(const pop_outlook *p, const char *weight)
{
    const outlook *o = &p->outlook;
    buffer text = {0};
    AUTO_FREE char *pop = text_clean_copy(p->pop);
    buffer_printf(&text, "The %s hit rate%s%s ", weight, *pop ? " of " : "", pop);
    if (o->verdict == OUTLOOK_TOO_SHORT)
        buffer_printf(&text, "needs %d whole days of history for an outlook, and has %zu.",
                      OUTLOOK_LEAST_DAYS, o->days);
    else if (o->verdict == OUTLOOK_BELOW)
        buffer_printf(&text, "is %.1f%%, already below %g%%.", 100 * o->rate, 100 * o->target);
    else if (o->verdict == OUTLOOK_HOLDS)
        buffer_printf(
            &text, "is %.1f%%, and %zu days show no fall that takes it below %g%% within a year.",
            100 * o->rate, o->days, 100 * o->target);
    else
        buffer_printf(&text,
                      "is %.1f%%, and falls below %g%% around %s (%s to %s), if the trend of the "
                      "last %zu days goes on.",
                      100 * o->rate, 100 * o->target, day_text(o->date_s).text,
                      day_text(o->earliest_s).text,
                      isnan(o->latest_s) ? "over a year on" : day_text(o->latest_s).text, o->days);
    return text.data;
}

void advise_report_outlooks(const advise_answer *a, bool has_target, report *out)
{
    static const report_column columns[] = {{"pop"},
                                            {"verdict"},
                                            {"by"},
                                            {"days", NULL, REPORT_COUNT},
                                            {"hit_rate", NULL, REPORT_RATE},
                                            {"target", NULL, REPORT_RATE},
                                            {"weekly_change", NULL, REPORT_NUMBER},
                                            {"weekly_growth", NULL, REPORT_NUMBER},
                                            {"date", NULL, REPORT_TIME},
                                            {"earliest", NULL, REPORT_TIME},
                                            {"latest", NULL, REPORT_TIME},
                                            {"summary"},
                                            {NULL}};
    report_table *t = report_add_table(out, "outlook", NULL, columns);
    for (const pop_outlook *p = a->outlooks; p < a->outlooks + a->outlook_count; p++) {
        const outlook *o = &p->outlook;
        AUTO_FREE char *sentence = outlook_sentence(p, a->targets_requests ? "request" : "byte");
        REPORT_ROW(t, {.text = p->pop}, {.text = outlook_verdict_name(o->verdict)},
                   {.text = a->targets_requests ? "requests" : "bytes"}, {(double)o->days},
                   {o->rate}, {o->target}, {o->weekly_change}, {o->weekly_growth}, {o->date_s},
                   {o->earliest_s}, {o->latest_s}, {.text = sentence});
        if (has_target || o->verdict == OUTLOOK_FALLS)
            report_note(out, "%s", sentence);
    }
    if (has_target && !a->outlook_count)
        report_warn(out, "an outlook needs the logged hits, or the cache's size by --cache-size");
}
