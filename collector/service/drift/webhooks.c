#include "collector/service/drift/webhooks.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>

#include "collector/drift/drift.h"
#include "collector/service/service.h"
#include "core/base/clock.h"
#include "core/base/json.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    ALERTS_A_MESSAGE = 100,
    LEASE_RESENDS = 12,
    TEST_LEASE_S = 300,
    MAX_HEADER_FILE_BYTES = 64 << 10,
};

/* The error does not quote the header, which is often a secret. */
static bool add_header(webhook_settings *settings, const char *header, error *err)
{
    if (!http_client_is_header(header))
        return error_usage(err, "not a header. Write one such as 'Authorization: Bearer TOKEN'");
    text_list_add(&settings->headers, header);
    return true;
}

static bool read_header_file(webhook_settings *settings, error *err)
{
    AUTO(buffer) file = {0};
    bool ok = buffer_read_file(&file, settings->header_file, MAX_HEADER_FILE_BYTES, err);
    char *rest = ok ? file.data : NULL;
    rest += rest && strncmp(rest, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    for (int number = 1; ok && rest; number++) {
        char *line = strsep(&rest, "\n");
        for (char *end = line + strlen(line); end > line && isspace((unsigned char)end[-1]);)
            *--end = '\0';
        if (*line && *line != '#' && !add_header(settings, line, err))
            ok = error_at(err, "%s:%d", settings->header_file, number);
    }
    return ok;
}

bool webhooks_check(webhook_settings *settings, const kafka_settings *kafka, error *err)
{
    for (size_t i = 0; i < settings->urls.count; i++)
        if (!service_check_destination(settings->urls.items[i], kafka, err))
            return error_at(err, "--alert-webhook");
    for (size_t i = 0; i < settings->given_headers.count; i++)
        if (!add_header(settings, settings->given_headers.items[i], err))
            return error_at(err, "--alert-webhook-header");
    return !settings->header_file || read_header_file(settings, err);
}

void webhooks_clear(webhook_settings *settings)
{
    text_list_free(&settings->headers);
}

void webhooks_add_headers(const webhook_settings *settings, const char *url, text_list *headers)
{
    if (text_list_find(&settings->urls, url) == settings->urls.count)
        return;
    for (size_t i = 0; i < settings->headers.count; i++)
        text_list_add(headers, settings->headers.items[i]);
}

/* Alertmanager takes only text. Fields that are null or empty are left out. */
static json_t *texts_of(const json_t *a, const char *const *keys, json_t *into)
{
    for (; *keys; keys++) {
        json_t *value = json_object_get(a, *keys);
        if (json_string_length(value))
            json_object_set(into, *keys, value);
        else if (json_is_integer(value))
            json_object_set_new(into, *keys, json_sprintf("%lld", json_integer_value(value)));
        else if (json_is_real(value))
            json_object_set_new(into, *keys, json_sprintf("%.4g", json_real_value(value)));
    }
    return into;
}

/* Alertmanager identifies an alert by its labels, so those are the fields that never change. It
 * compares times with the wall clock, so the end is wall time and the start is never later. */
static json_t *for_alertmanager(const json_t *a, double now_s, double lease_s)
{
    static const char *const labels[] = {"id", "pop", "server", "class", "kind", NULL};
    static const char *const annotations[] = {"summary",
                                              "cause",
                                              "culprit",
                                              "since",
                                              "extra_midgress_bps",
                                              "restore_bytes",
                                              "traffic_share",
                                              "neighbour_share",
                                              "cache_share",
                                              "outcome",
                                              NULL};
    bool firing = alert_is_firing(a);
    double fired_s = fmin(json_number_value(json_object_get(a, "time")), now_s - 1);
    json_t *fixed = json_pack("{ss ss}", "alertname", "CacheprintDrift", "severity", "warning");
    return json_pack("{so so ss ss}", "labels", texts_of(a, labels, fixed), "annotations",
                     texts_of(a, annotations, json_object()), "startsAt", units_time(fired_s).text,
                     "endsAt", units_time(now_s + (firing ? lease_s : 0)).text);
}

void webhooks_send(service *s, const webhook_settings *settings, const json_t *alerts)
{
    /* A firing alert is said to last this long, unless it is sent again. */
    double lease_s =
        settings->resend_s > 0 ? fmax(HOUR_S, LEASE_RESENDS * settings->resend_s) : DRIFT_MEMORY_S;
    double now_s = floor(clock_wall_s());
    size_t count = json_array_size(alerts);
    for (size_t from = 0; from < count; from += ALERTS_A_MESSAGE) {
        json_t *message = json_array();
        for (size_t i = from; i < count && i < from + ALERTS_A_MESSAGE; i++)
            json_array_append_new(message,
                                  for_alertmanager(json_array_get(alerts, i), now_s, lease_s));
        for (size_t i = 0; i < settings->urls.count; i++)
            service_send(s, settings->urls.items[i], "drift", message);
        json_decref(message);
    }
}

/* ---- A test alert ---- */

typedef struct {
    const webhook_settings *settings;
    http_request *request;
    json_t *message, *results;
    bool failed;
} test_job;

/* It has a real alert's name and labels, so that it is routed as one. */
static json_t *test_message(void)
{
    double now_s = floor(clock_wall_s());
    json_t *a = json_pack("{so ss ss sf sn ss}", "id", json_sprintf("test-%.0f", now_s), "class",
                          "*", "kind", "test", "time", now_s, "resolved", "summary",
                          "This is a test of Cacheprint's alerts. Nothing is wrong.");
    json_t *message = json_pack("[o]", for_alertmanager(a, now_s, TEST_LEASE_S));
    json_decref(a);
    return message;
}

static void add_result(test_job *job, const char *url, const char *outcome, int status,
                       const char *trouble)
{
    AUTO_FREE char *host = service_destination_host(url);
    json_array_append_new(job->results,
                          json_pack("{so ss so so}", "host", json_of_text(host), "outcome", outcome,
                                    "status", json_of_number(status ? (double)status : NAN),
                                    "trouble", json_of_text(trouble)));
    job->failed |= trouble != NULL;
}

static bool is_cancelled(void *reader)
{
    return store_expired(reader);
}

static bool post_test(void *context, store *reader, error *err)
{
    test_job *job = context;
    const text_list *urls = &job->settings->urls;
    AUTO_FREE char *body = json_dumps(job->message, JSON_COMPACT);
    for (size_t i = 0; i < urls->count; i++) {
        if (kafka_is_url(urls->items[i]))
            continue;
        http_webhook_post post = {urls->items[i], body, &job->settings->headers, is_cancelled,
                                  reader};
        int status;
        bool taken = http_client_post_webhook(&post, &status, err);
        add_result(job, post.url, taken ? "taken" : "failed", status, taken ? NULL : err->text);
    }
    return true;
}

static void answer_test(void *context, const error *failure)
{
    test_job *job = context;
    json_t *answer = json_pack("{so}", "webhooks", job->results);
    if (failure || job->failed)
        json_object_set_new(
            answer, "error",
            json_of_text(failure ? failure->text : "a webhook did not take the test alert"));
    http_answer_json(job->request, failure ? 503 : job->failed ? 502 : 200, answer);
    json_decref(job->message);
    free(job);
}

/* A topic has no answer to wait for, so its message goes the usual way. */
static void queue_for_topics(service *s, test_job *job)
{
    const text_list *urls = &job->settings->urls;
    for (size_t i = 0; i < urls->count; i++) {
        if (!kafka_is_url(urls->items[i]))
            continue;
        error err;
        store_begin(service_store(s));
        service_send(s, urls->items[i], "drift", job->message);
        bool queued = service_commit(s, &err);
        add_result(job, urls->items[i], queued ? "queued" : "failed", 0, queued ? NULL : err.text);
    }
}

void webhooks_test(service *s, const webhook_settings *settings, http_request *request)
{
    if (!settings->urls.count) {
        http_answer_error(request, 409,
                          "there is no webhook to test. Give the collector --alert-webhook");
    } else if (service_admit(s, SERVICE_DELIVERY, request)) {
        test_job *job = MEM_NEW(test_job, settings, request, test_message(), json_array());
        queue_for_topics(s, job);
        service_run(s, SERVICE_DELIVERY, post_test, answer_test, job);
    }
}
