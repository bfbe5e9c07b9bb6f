/* How the collector is doing: /healthz, /metrics, /v1/status and /v1/set-aside. */
#include <math.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/ingest/ingest.h"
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

/* A load balancer sends nothing while /healthz fails, so no post would show that it is over. */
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

typedef struct {
    char *pop;
    double end_s, servers;
    summary sums;
} pop_now;

/* Each POP's newest window that has had its first merge, and so has waited for its servers. */
static size_t read_pops(store *db, pop_now pops[MOST_POPS_IN_METRICS])
{
    size_t count = 0;
    sqlite3_stmt *rows = sql_query(
        db->db,
        "SELECT pop, start_s + length_s, servers, " SUMMARY_COLUMNS " FROM windows WHERE id IN"
        " (SELECT (SELECT id FROM windows w WHERE w.pop = v.pop AND start_s < v.newest_s AND"
        "   merged_version > 0 ORDER BY start_s DESC LIMIT 1)"
        "  FROM (SELECT pop, max(newest_s) AS newest_s FROM servers GROUP BY pop) v)"
        " ORDER BY bytes DESC LIMIT ?1",
        "i", MOST_POPS_IN_METRICS);
    while (sql_row(db->db, rows))
        pops[count++] = (pop_now){mem_text(sql_text(rows, 0)), sqlite3_column_double(rows, 1),
                                  sqlite3_column_double(rows, 2), summary_read(rows, 3)};
    return count;
}

#define OF(field) offsetof(pop_now, field)
#define SUM(field) OF(sums.is.field)

static const metric
    pop_time = {"cacheprint_pop_window_end_timestamp_seconds", "The end of a POP's newest window."},
    pop_servers = {"cacheprint_pop_servers", "The servers in that window."},
    pop_cache = {"cacheprint_pop_cache_bytes", "The sum of their caches' sizes."},
    pop_age = {"cacheprint_pop_eviction_age_seconds", "Their eviction ages, weighted by traffic."},
    pop_observed = {"cacheprint_pop_observed_hit_ratio", "The hit rate that their logs report."},
    pop_predicted = {"cacheprint_pop_predicted_hit_ratio",
                     "The hit rate as deployed, with each cache at `scale` times its size."};

/* A field of pop_now, over another unless that is 0. A family's rows are together. */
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

static double field_of(const pop_now *p, size_t offset)
{
    return *(const double *)((const char *)p + offset);
}

static void pop_metrics(store *db, buffer *out)
{
    pop_now *pops = mem_array(MOST_POPS_IN_METRICS, sizeof *pops);
    size_t count = read_pops(db, pops);
    for (size_t i = 0; i < COUNT_OF(pop_gauges); i++) {
        const char *weight = pop_gauges[i].weight, *scale = pop_gauges[i].scale;
        if (!i || pop_gauges[i].family != pop_gauges[i - 1].family)
            metrics_family(out, pop_gauges[i].family);
        for (const pop_now *p = pops; p < pops + count; p++) {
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

typedef struct {
    service *service;
    http_request *request;
    json_t *json;
} status_job;

static bool add_totals(void *job, store *reader, error *err)
{
    json_t *out = ((status_job *)job)->json, *outcomes = json_object();
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        json_object_set_new(outcomes, ingest_outcome_names[i],
                            json_integer(store_counter(reader, ingest_outcome_names[i])));
    json_object_set_new(out, "snapshots", outcomes);
    json_object_set_new(out, "store_bytes", report_number(store_bytes(reader)));
    int64_t newest_s = store_newest_s(reader);
    json_object_set_new(out, "newest", newest_s ? json_integer(newest_s) : json_null());
    sqlite3_stmt *row = sql_query(
        reader->db,
        "SELECT min(start_s) AS oldest, (SELECT count(DISTINCT pop) FROM servers) AS pops,"
        " (SELECT count(*) FROM (SELECT DISTINCT pop, name FROM servers)) AS servers,"
        " count(*) AS windows, total(lines) AS lines, round(total(requests)) AS requests,"
        " round(total(bytes)) AS bytes FROM windows",
        "");
    for (int i = sql_row(reader->db, row) ? 0 : INT_MAX; i < sqlite3_column_count(row); i++)
        json_object_set_new(out, sqlite3_column_name(row, i),
                            report_number(sqlite3_column_type(row, i) == SQLITE_NULL
                                              ? NAN
                                              : sqlite3_column_double(row, i)));
    sql_stop(row);
    return sql_ok(reader->db, err);
}

static void send_status(void *job, const error *failure)
{
    status_job *j = job;
    if (failure)
        service_answer_failure(j->service, j->request, failure);
    else
        http_answer_json(j->request, 200, json_incref(j->json));
    json_decref(j->json);
    free(j);
}

static void on_status(void *s, http_request *request)
{
    if (!service_admit(s, SERVICE_GLANCE, request))
        return;
    status_job job = {s, request,
                      json_pack("{sssoso}", "version", CACHEPRINT_VERSION, "time",
                                report_number(floor(service_now_s())), "trouble",
                                report_text(service_trouble(s)))};
    service_status(s, job.json);
    service_run(s, SERVICE_GLANCE, add_totals, send_status, mem_copy(&job, 1, sizeof job));
}

static void on_set_aside(void *s, http_request *request)
{
    sql *db = service_store(s)->db;
    json_t *list = json_array();
    sqlite3_stmt *rows = sql_query(
        db, "SELECT id, at_s, length, origin, reason, detail FROM set_aside ORDER BY id DESC", "");
    while (sql_row(db, rows))
        json_array_append_new(list, json_pack("{sIsIsIsososo}", "id", sqlite3_column_int64(rows, 0),
                                              "time", sqlite3_column_int64(rows, 1), "bytes",
                                              sqlite3_column_int64(rows, 2), "origin",
                                              report_text(sql_text(rows, 3)), "reason",
                                              report_text(sql_text(rows, 4)), "detail",
                                              report_text(sql_text(rows, 5))));
    error err;
    json_t *json = json_pack("{so}", "messages", list);
    if (sql_ok(db, &err))
        http_answer_json(request, 200, json_incref(json));
    else
        service_answer_failure(s, request, &err);
    json_decref(json);
}

static void on_one_set_aside(void *s, http_request *request)
{
    sql *db = service_store(s)->db;
    sqlite3_stmt *row = sql_query(db, "SELECT bytes FROM set_aside WHERE id = ?1", "t",
                                  strrchr(http_request_path(request), '/') + 1);
    if (sql_row(db, row)) {
        const void *bytes = sqlite3_column_blob(row, 0);
        http_answer(request, 200, "application/octet-stream", bytes,
                    (size_t)sqlite3_column_bytes(row, 0));
    } else {
        http_answer_error(request, 404, "no such message is kept. /v1/set-aside lists them");
    }
    sql_stop(row);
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
