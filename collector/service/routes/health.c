/* How the collector is doing: /healthz, /metrics, /v1/status and /v1/set-aside. */
#include <math.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/fleet.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/net/metrics.h"

enum { MOST_POPS_IN_METRICS = 500 };

static void on_health(void *s, http_request *request)
{
    const char *text = service_stopping(s)  ? "stopping\n"
                       : service_trouble(s) ? "the store cannot be written\n"
                                            : NULL;
    http_answer(request, text ? 503 : 200, "text/plain", text ? text : "ok\n",
                strlen(text ? text : "ok\n"));
}

/* A load balancer sends nothing while /healthz fails, so only a trial write shows recovery. */
static void on_tick(void *s, double now_s)
{
    (void)now_s;
    if (service_trouble(s) && store_takes_writes(service_store(s)))
        service_note_write(s, NULL);
}

static void on_metrics(void *s, http_request *request)
{
    buffer text = {0};
    service_metrics(s, &text);
    http_answer(request, 200, METRICS_CONTENT_TYPE, text.data, text.length);
    buffer_free(&text);
}

#define OF(field) offsetof(store_pop_window, field)
#define SUM(field) OF(sums.is.field)

static const metric
    pop_time = {"cacheprint_pop_window_end_timestamp_seconds", "The end of a POP's newest window."},
    pop_servers = {"cacheprint_pop_servers", "The servers in that window."},
    pop_cache = {"cacheprint_pop_cache_bytes", "The sum of their caches' sizes."},
    pop_age = {"cacheprint_pop_eviction_age_seconds", "Their eviction ages, weighted by traffic."},
    pop_observed = {"cacheprint_pop_observed_hit_ratio", "The hit rate that their logs report."},
    pop_predicted = {"cacheprint_pop_predicted_hit_ratio",
                     "The hit rate as deployed, with each cache at `scale` times its size."};

/* A field of store_pop_window, over another unless that is 0. A family's rows are together. */
static const struct {
    const metric *family;
    size_t part, whole;
    const char *weight, *scale;
} pop_gauges[] = {
    {&pop_time, OF(end_s)},
    {&pop_servers, OF(servers)},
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

static double field_of(const store_pop_window *p, size_t offset)
{
    return *(const double *)((const char *)p + offset);
}

static void pop_metrics(store *db, buffer *out)
{
    store_pop_window *pops = mem_array(MOST_POPS_IN_METRICS, sizeof *pops);
    size_t count = store_newest_windows(db, pops, MOST_POPS_IN_METRICS);
    for (size_t i = 0; i < COUNT_OF(pop_gauges); i++) {
        const char *weight = pop_gauges[i].weight, *scale = pop_gauges[i].scale;
        if (!i || pop_gauges[i].family != pop_gauges[i - 1].family)
            metrics_family(out, pop_gauges[i].family);
        for (const store_pop_window *p = pops; p < pops + count; p++) {
            double whole = pop_gauges[i].whole ? field_of(p, pop_gauges[i].whole) : 1;
            if (whole > 0)
                METRICS_LABELLED(out, pop_gauges[i].family, field_of(p, pop_gauges[i].part) / whole,
                                 "pop", p->pop, weight ? "weight" : NULL, weight,
                                 scale ? "scale" : NULL, scale);
        }
    }
    for (size_t i = 0; i < count; i++)
        free(pops[i].pop);
    free(pops);
}

static void metrics(void *s, buffer *out)
{
    static const metric taken = {"cacheprint_collector_snapshots_total",
                                 "Snapshots that came, by what became of them."};
    store *db = service_store(s);
    metrics_family(out, &taken);
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        METRICS_LABELLED(out, &taken, (double)store_counter(db, ingest_outcome_names[i]), "outcome",
                         ingest_outcome_names[i]);
    metrics_single(out, "cacheprint_collector_store_bytes", "The database's pages in use.",
                   store_bytes(db));
    metrics_single(out, "cacheprint_collector_store_up", "Whether the last write to it worked.",
                   !service_trouble(s));
    metrics_single(out, "cacheprint_collector_newest_timestamp_seconds",
                   "The fleet's newest log time, which one wild clock does not move.",
                   (double)store_newest_s(db));
    pop_metrics(db, out);
}

static bool add_totals(service_query *q, error *err)
{
    json_t *outcomes = json_object();
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        json_object_set_new(outcomes, ingest_outcome_names[i],
                            json_integer(store_counter(q->reader, ingest_outcome_names[i])));
    json_object_set_new(q->json, "snapshots", outcomes);
    store_totals t = store_read_totals(q->reader);
    int64_t newest_s = store_newest_s(q->reader);
    const struct {
        const char *key;
        double value;
    } fields[] = {
        {"store_bytes", store_bytes(q->reader)},
        {"newest", newest_s ? (double)newest_s : NAN},
        {"oldest", t.windows ? (double)t.oldest_s : NAN},
        {"pops", (double)t.pops},
        {"servers", (double)t.servers},
        {"windows", (double)t.windows},
        {"lines", t.lines},
        {"requests", round(t.requests)},
        {"bytes", round(t.bytes)},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        json_object_set_new(q->json, fields[i].key, json_of_number(fields[i].value));
    return store_ok(q->reader, err);
}

static void on_status(void *s, http_request *request)
{
    json_t *json = json_pack("{sssoso}", "version", CACHEPRINT_VERSION, "time",
                             json_of_number(floor(clock_wall_s())), "trouble",
                             json_of_text(service_trouble(s)));
    service_status(s, json);
    service_answer(s, SERVICE_SUMMARY, request, add_totals, json);
}

static void add_message(void *list, const ingest_aside *a)
{
    json_array_append_new(
        list, json_pack("{sIsIsIsososo}", "id", (json_int_t)a->id, "time", (json_int_t)a->at_s,
                        "bytes", (json_int_t)a->length, "origin", json_of_text(a->origin), "reason",
                        json_of_text(a->reason), "detail", json_of_text(a->detail)));
}

static bool list_set_aside(service_query *q, error *err)
{
    q->json = json_pack("{s[]}", "messages");
    ingest_each_aside(q->reader, add_message, json_object_get(q->json, "messages"));
    return store_ok(q->reader, err);
}

static void on_set_aside(void *s, http_request *request)
{
    service_answer(s, SERVICE_SUMMARY, request, list_set_aside, NULL);
}

static void on_one_set_aside(void *s, http_request *request)
{
    char *end;
    int64_t id = strtoll(strrchr(http_request_path(request), '/') + 1, &end, 10);
    buffer bytes = {0};
    if (!*end && ingest_read_aside(service_store(s), id, &bytes))
        http_answer(request, 200, "application/octet-stream", bytes.data, bytes.length);
    else
        http_answer_error(request, 404, "no such message is kept. /v1/set-aside lists them");
    buffer_free(&bytes);
}

static const http_route routes[] = {
    {"GET", "/healthz", on_health, .open = true},
    {"GET", "/metrics", on_metrics},
    {"GET", "/v1/status", on_status},
    {"GET", "/v1/set-aside", on_set_aside},
    {"GET", "/v1/set-aside/*", on_one_set_aside},
    {NULL},
};

const service_module health_module = {"health", .routes = routes, .metrics = metrics,
                                      .on_tick = on_tick};
