/* How the collector is doing: /healthz, /metrics, /v1/status and /v1/set-aside. */
#include <math.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/fleet.h"
#include "collector/store/ingest/doubted.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/net/metrics.h"

/* Only its own faults give 503: while Kafka or a webhook is away, it still takes posts and answers.
 * The route needs no token, so it names the parts that are unwell and leaves the reasons out. */
static void on_health(void *s, http_request *request)
{
    const char *failure = service_stopping(s)               ? "stopping"
                          : store_is_away(service_store(s)) ? "the database cannot be reached"
                          : service_trouble(s)              ? "the store cannot be written"
                                                            : NULL;
    json_auto_t *problems = failure ? NULL : service_problems(s);
    AUTO(text_list) parts = {0};
    for (size_t i = 0; i < json_array_size(problems); i++)
        text_list_intern(&parts,
                         json_string_value(json_object_get(json_array_get(problems, i), "part")));
    AUTO(buffer) text = {0};
    buffer_printf(&text, "%s", failure ? failure : parts.count ? "degraded:" : "ok");
    for (size_t i = 0; i < parts.count; i++)
        buffer_printf(&text, " %s", parts.items[i]);
    buffer_printf(&text, "\n");
    http_answer(request, failure ? 503 : 200, "text/plain", text.data, text.length);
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
    metrics_single(out, "cacheprint_collector_disk_bytes",
                   "The database's files, with its free pages and its write-ahead log.",
                   store_disk_bytes(db));
    metrics_single(out, "cacheprint_collector_newest_timestamp_seconds",
                   "The fleet's newest log time, which one wild clock does not move.",
                   (double)store_clock(db).newest_s);
}

static bool add_totals(service_query *q, error *err)
{
    json_t *outcomes = json_object();
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        json_object_set_new(outcomes, ingest_outcome_names[i],
                            json_integer(store_counter(q->reader, ingest_outcome_names[i])));
    json_object_set_new(q->json, "snapshots", outcomes);
    store_totals t = store_read_totals(q->reader);
    int64_t newest_s = store_clock(q->reader).newest_s;
    const struct {
        const char *key;
        double value;
    } fields[] = {
        {"store_bytes", store_bytes(q->reader)},
        {"disk_bytes", store_disk_bytes(q->reader)},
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

static void add_doubted(void *list, const doubted_group *g)
{
    json_array_append_new(list, json_pack("{so so ss sI sI sI so so}", "pop", json_of_text(g->pop),
                                          "server", json_of_text(g->server), "reason", g->reason,
                                          "snapshots", (json_int_t)g->snapshots, "since",
                                          (json_int_t)g->since_s, "until", (json_int_t)g->until_s,
                                          "requests", json_of_number(round(g->requests)), "bytes",
                                          json_of_number(round(g->bytes))));
}

static bool list_set_aside(service_query *q, error *err)
{
    q->json = json_pack("{s[]s[]}", "messages", "doubted");
    doubted_each(q->reader, add_doubted, json_object_get(q->json, "doubted"));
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
    else if (store_is_away(service_store(s)))
        http_answer_error(request, 503, "the database cannot be reached. Try again");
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
