/* What reads only summaries: /v1/pops, /v1/servers, /v1/series, /v1/models and the POPs' metrics.
 */
#include <math.h>
#include <stdlib.h>

#include "collector/query/subject.h"
#include "collector/report/fit/fitted.h"
#include "collector/report/fleet.h"
#include "collector/service/module.h"
#include "core/base/mem.h"
#include "core/net/metrics.h"

enum { MOST_POPS_IN_METRICS = 500 };

typedef struct {
    double step_s;
    int64_t top;
    bool brief; /* for a large fleet: without each server's figures, or without its model */
} fleet_question;

static const option_spec fleet_options[] = {
    {"step", OPTION_DURATION, offsetof(fleet_question, step_s), .min = 1, .max = 1e10},
    {"top", OPTION_INTEGER, offsetof(fleet_question, top), "N", "8", .max = CLASS_SUMS_STORED},
    {"brief", OPTION_FLAG, offsetof(fleet_question, brief)},
    {NULL},
};

/* Each gives a route's own fields, or NULL. */
static json_t *list_caches(store *reader, const selection *which, bool brief, error *err)
{
    fleet_caches caches;
    json_t *fields = NULL;
    if (fleet_caches_query(reader, which, &caches, err))
        fields = which->by_server ? json_pack("{so}", "servers", fleet_servers_json(&caches, brief))
                                  : json_pack("{so}", "pops", fleet_pops_json(&caches));
    fleet_caches_free(&caches);
    return fields;
}

static json_t *list_series(store *reader, const selection *which, const fleet_question *asked,
                           error *err)
{
    series line;
    json_t *fields = fleet_series_query(reader, which, (int64_t)asked->step_s, &line, err)
                         ? series_json(&line, (size_t)asked->top)
                         : NULL;
    series_clear(&line);
    return fields;
}

static json_t *list_models(store *reader, const selection *which, bool brief, error *err)
{
    fitted_answer models = {0};
    subject stored = {.store = reader, .which = *which};
    bool ok = brief ? fitted_changes_query(reader, which, &models, err)
                    : fitted_query(&stored, &models, NULL, err);
    json_t *fields = ok ? fitted_json(&models) : NULL;
    fitted_answer_clear(&models);
    return fields;
}

static bool answer(service_query *q, error *err)
{
    const char *path = http_request_path(q->request);
    bool over_time = strcmp(path, "/v1/series") == 0, of_models = strcmp(path, "/v1/models") == 0;
    selection which = {.by_server = strcmp(path, "/v1/servers") == 0};
    fleet_question asked = {0};
    option_set *set = options_new();
    options_add(set, "", selection_options, &which);
    options_add(set, "", fleet_options, &asked);
    options_default(set, "last", over_time || of_models ? "1d" : "1h");
    json_t *fields = NULL;
    if (http_request_options(q->request, set, err)) {
        if (!options_given(set, "since") || which.since_s < 0)
            which = subject_selection(q->reader, which);
        else if (!which.until_s)
            which.until_s = INFINITY;
        fields = over_time   ? list_series(q->reader, &which, &asked, err)
                 : of_models ? list_models(q->reader, &which, asked.brief, err)
                             : list_caches(q->reader, &which, asked.brief, err);
    }
    if (fields) {
        q->json = json_pack("{soso}", "since", json_of_number(which.since_s), "until",
                            json_of_number(which.until_s));
        json_object_update_new(q->json, fields);
    }
    options_free(set);
    return q->json != NULL;
}

static void on_request(void *s, http_request *http)
{
    service_answer(s, SERVICE_SUMMARY, http, answer, NULL);
}

static const http_route routes[] = {
    {"GET", "/v1/pops", on_request},
    {"GET", "/v1/servers", on_request},
    {"GET", "/v1/series", on_request},
    {"GET", "/v1/models", on_request},
    {NULL},
};

#define OF(field) offsetof(fleet_latest, field)
#define SUM(field) OF(total.sums.is.field)

static const metric
    pop_time = {"cacheprint_pop_window_end_timestamp_seconds", "The end of a POP's newest window."},
    pop_servers = {"cacheprint_pop_servers", "The servers in that window."},
    pop_cache = {"cacheprint_pop_cache_bytes", "The sum of their caches' sizes."},
    pop_age = {"cacheprint_pop_eviction_age_seconds", "Their eviction ages, weighted by traffic."},
    pop_observed = {"cacheprint_pop_observed_hit_ratio", "The hit rate that their logs report."},
    pop_predicted = {"cacheprint_pop_predicted_hit_ratio",
                     "The hit rate as deployed, with each cache at `scale` times its size."};

/* A field of fleet_latest, over another unless that is 0. A family's rows are together. */
static const struct {
    const metric *family;
    size_t part, whole;
    const char *weight, *scale;
} pop_gauges[] = {
    {&pop_time, OF(end_s)},
    {&pop_cache, SUM(cache_bytes)},
    {&pop_age, SUM(age_byte_seconds), SUM(aged_bytes)},
    {&pop_observed, SUM(observed_hit_requests), SUM(observed_requests), "requests"},
    {&pop_observed, SUM(observed_hit_bytes), SUM(observed_bytes), "bytes"},
    {&pop_predicted, SUM(half_hit_requests), SUM(predicted_requests), "requests", "0.5"},
    {&pop_predicted, SUM(half_hit_bytes), SUM(predicted_bytes), "bytes", "0.5"},
    {&pop_predicted, SUM(predicted_hit_requests), SUM(predicted_requests), "requests", "1"},
    {&pop_predicted, SUM(predicted_hit_bytes), SUM(predicted_bytes), "bytes", "1"},
    {&pop_predicted, SUM(double_hit_requests), SUM(predicted_requests), "requests", "2"},
    {&pop_predicted, SUM(double_hit_bytes), SUM(predicted_bytes), "bytes", "2"},
};

static double field_of(const fleet_latest *p, size_t offset)
{
    return *(const double *)((const char *)p + offset);
}

static void add_gauges(const fleet_latest *pops, size_t count, buffer *out)
{
    metrics_family(out, &pop_servers);
    for (size_t k = 0; k < count; k++)
        METRICS_LABELLED(out, &pop_servers, (double)pops[k].total.servers, "pop", pops[k].pop);
    for (size_t i = 0; i < COUNT_OF(pop_gauges); i++) {
        const char *weight = pop_gauges[i].weight, *scale = pop_gauges[i].scale;
        if (!i || pop_gauges[i].family != pop_gauges[i - 1].family)
            metrics_family(out, pop_gauges[i].family);
        for (size_t k = 0; k < count; k++) {
            const fleet_latest *p = &pops[k];
            double whole = pop_gauges[i].whole ? field_of(p, pop_gauges[i].whole) : 1;
            if (whole > 0)
                METRICS_LABELLED(out, pop_gauges[i].family, field_of(p, pop_gauges[i].part) / whole,
                                 "pop", p->pop, weight ? "weight" : NULL, weight,
                                 scale ? "scale" : NULL, scale);
        }
    }
}

static const struct {
    const char *name; /* in the store */
    metric family;
} pop_counters[] = {
    {"hit_requests", {"cacheprint_pop_hit_requests_total", "Requests that the logs call hits."}},
    {"miss_requests",
     {"cacheprint_pop_miss_requests_total", "Requests that the logs call misses."}},
    {"hit_bytes", {"cacheprint_pop_hit_bytes_total", "The bytes of the hits."}},
    {"miss_bytes", {"cacheprint_pop_miss_bytes_total", "The bytes of the misses."}},
};

static void add_counters(store *db, const fleet_latest *pops, size_t count, buffer *out)
{
    for (size_t i = 0; i < COUNT_OF(pop_counters); i++) {
        metrics_family(out, &pop_counters[i].family);
        double value;
        for (size_t k = 0; k < count; k++)
            if (store_read_hits(db, pops[k].pop, pop_counters[i].name, &value))
                METRICS_LABELLED(out, &pop_counters[i].family, round(value), "pop", pops[k].pop);
    }
}

static void metrics(void *s, buffer *out)
{
    size_t count;
    fleet_latest *pops = fleet_latest_query(service_store(s), &count);
    add_gauges(pops, MIN(count, MOST_POPS_IN_METRICS), out);
    add_counters(service_store(s), pops, MIN(count, MOST_POPS_IN_METRICS), out);
    for (size_t i = 0; i < count; i++)
        free(pops[i].pop);
    free(pops);
}

const service_module fleet_module = {"fleet", .routes = routes, .metrics = metrics};
