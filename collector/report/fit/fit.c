#include "collector/report/fit/fit.h"

#include "collector/query/traffic.h"
#include "collector/report/fit/parts.h"
#include "core/base/units.h"
#include "core/model/cache/model_file.h"

/* A terminal gets the findings of no more servers than this. */
enum { MOST_SHOWN_SERVERS = 4 };

/* Past this, the model is not to be trusted with a prediction. */
#define POOR_GAP 0.01

static const report_column server_columns[] = {
    {"server", "server", REPORT_TEXT},
    {"policy", "policy", REPORT_TEXT},
    {"cache_bytes", "size", REPORT_BYTES},
    {"min_uses", "min uses", REPORT_COUNT},
    {"idle_expiry_s", "idle expiry", REPORT_SECONDS},
    {"max_object_bytes", "max object", REPORT_BYTES},
    {"max_keys", "max keys", REPORT_COUNT},
    {"agreement", "agreement", REPORT_RATE},
    {"observed_request_hit_rate", "logged hits", REPORT_RATE},
    {"predicted_request_hit_rate", "model's", REPORT_RATE},
    {"observed_byte_hit_rate", "logged byte hits", REPORT_RATE},
    {"predicted_byte_hit_rate", "model's", REPORT_RATE},
    {NULL},
};

static volume rates_of(volume hits, volume total)
{
    volume rates = traffic_hit_rates((curve_point){.total = total, .hits = hits});
    /* An estimate from a sample can stray a little outside. */
    return (volume){rates.requests < 0   ? 0
                    : rates.requests > 1 ? 1
                                         : rates.requests,
                    rates.bytes < 0   ? 0
                    : rates.bytes > 1 ? 1
                                      : rates.bytes};
}

static double or_empty(double most)
{
    return most > 0 ? most : NAN;
}

static json_t *json_of_rates(volume rates)
{
    return json_pack("{s:o, s:o}", "request_hit_rate", json_of_number(rates.requests),
                     "byte_hit_rate", json_of_number(rates.bytes));
}

static json_t *json_of_server(const fitted_server *server, double given_bytes)
{
    const fit_result *fit = &server->fit;
    const fit_agreement *all = &fit->score.all;
    json_t *out = cache_model_json(&fit->model);
    json_object_set_new(out, "server", json_of_text(server->name));
    json_object_set_new(out, "agreement", json_of_number(fit_agreement_share(all)));
    json_object_set_new(out, "observed", json_of_rates(rates_of(all->logged_hits, all->total)));
    json_object_set_new(out, "predicted", json_of_rates(rates_of(all->predicted_hits, all->total)));
    json_object_set_new(
        out, "evidence",
        json_pack("{s:o, s:o, s:o, s:o, s:o, s:o}", "from",
                  json_of_number(floor((double)fit->score.from_us / US_PER_S)), "until",
                  json_of_number(ceil((double)fit->score.until_us / US_PER_S)), "scored_requests",
                  json_of_number(all->total.requests), "sampled_requests",
                  json_of_number((double)fit->records), "acting_bytes",
                  json_of_number(round(shortfall_acting_bytes(fit))), "given_bytes",
                  json_of_number(or_empty(given_bytes))));
    return out;
}

static void report_json_fields(const fit_answer *a, report *out)
{
    json_t *busiest = json_of_server(a->servers, a->given_bytes), *servers = json_array(), *value;
    const char *key;
    json_object_set_new(busiest, "agreement", json_of_number(fit_answer_agreement(a)));
    json_object_foreach (busiest, key, value)
        report_set(out, key, json_incref(value));
    json_decref(busiest);
    for (size_t i = 0; a->count > 1 && i < a->count; i++)
        json_array_append_new(servers, json_of_server(&a->servers[i], a->given_bytes));
    report_set(out, "servers", servers);
    report_set(out, "lines", json_of_number((double)a->lines));
    report_set(out, "requests", json_of_number(a->total.requests));
    report_set(out, "bytes", json_of_number(a->total.bytes));
}

static void report_server(const fitted_server *server, report_table *t, report *out)
{
    const cache_model *m = &server->fit.model;
    const fit_agreement *all = &server->fit.score.all;
    volume logged = rates_of(all->logged_hits, all->total);
    volume predicted = rates_of(all->predicted_hits, all->total);
    double agreement = fit_agreement_share(all);
    REPORT_ROW(t, {.text = server->name}, {.text = m->eviction.name}, {or_empty(m->cache_bytes)},
               {(double)m->min_uses}, {or_empty(m->idle_expiry_s)}, {or_empty(m->max_object_bytes)},
               {or_empty(m->max_keys)}, {agreement}, {logged.requests}, {predicted.requests},
               {logged.bytes}, {predicted.bytes});
    double gap =
        fmax(fabs(predicted.requests - logged.requests), fabs(predicted.bytes - logged.bytes));
    const char *of = server->name ? " of " : "", *name = server->name ? server->name : "";
    if (agreement < FIT_POOR_AGREEMENT || gap > POOR_GAP)
        report_warn(
            out,
            "the model%s%s explains the log poorly: it gets %.1f%% of the outcomes wrong, and "
            "is %.1f points from a logged hit rate. Do not rely on its predictions",
            of, name, 100 * (1 - agreement), 100 * gap);
    else if (server->fit.reuses < 1000)
        report_warn(out, "the model%s%s rests on only %.0f reuses of objects. Name a longer log",
                    of, name, server->fit.reuses);
}

static void advise_on_limits(const fit_result *fit, report *out)
{
    const cache_model *m = &fit->model;
    if (m->cache_bytes > 0)
        return;
    report_advise(out,
                  "The log cannot tell the cache's size, as %s. It holds at least %s, and more "
                  "room would gain nothing%s.",
                  m->max_keys > 0                    ? "it runs out of keys first"
                  : fit->limits[LIMIT_IDLE].is_found ? "it drops idle objects before it fills"
                                                     : "it was never seen to fill",
                  units_bytes(fit->limits[LIMIT_BYTES].low).text,
                  m->max_keys > 0 || fit->limits[LIMIT_IDLE].is_found
                      ? " until that limit is raised"
                      : " on this log");
}

void fit_report(const fit_answer *a, report *out)
{
    const fit_result *busiest = &a->servers->fit;
    report_json_fields(a, out);
    report_note(
        out, "%s requests and %s; %s lines skipped. %s is checked on the last %s, after a warm-up.",
        units_count(a->total.requests).text, units_bytes(a->total.bytes).text,
        units_count(fmax(0, (double)a->lines - a->total.requests)).text,
        a->count > 1 ? "The busiest server's model" : "The model",
        units_duration((double)(busiest->score.until_us - busiest->score.from_us) / US_PER_S).text);
    report_table *servers = report_add_table(out, NULL, "", server_columns);
    report_table *findings = report_add_table(out, "findings", NULL, finding_columns);
    report_table *shown = report_add_table(out, NULL, "What the log shows", finding_columns);
    report_table *unexplained = report_add_table(
        out, "unexplained", "What the model does not explain", unexplained_columns);
    for (size_t i = 0; i < a->count; i++) {
        report_server(&a->servers[i], servers, out);
        findings_report(&a->servers[i], findings);
        if (i < MOST_SHOWN_SERVERS)
            findings_report(&a->servers[i], shown);
        unexplained_report(&a->servers[i], a->classes, unexplained);
    }
    report_advise(out, "The %s the outcome of %.2f%% of the requests right.",
                  a->count > 1 ? "models get" : "model gets", 100 * fit_answer_agreement(a));
    if (a->count == 1 && a->given_bytes == 0)
        advise_on_limits(busiest, out);
    for (size_t i = 0; a->given_bytes > 0 && i < a->count; i++)
        shortfall_report(&a->servers[i], a->given_bytes, out);
}
