/* Delivers what modules give to service_send(): for each URL its oldest message, until it is taken.
 */
#include <math.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/state/delivery.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/http_client.h"
#include "core/net/loop.h"
#include "core/net/metrics.h"

enum { LONGEST_PAUSE_S = 60 };

/* A new leader waits this long, for the last one to note what it delivered as the database left. */
#define HANDOVER_S 3.0

typedef struct outbox outbox;

typedef struct {
    outbox *box;
    char *url;
    kafka_producer *producer;
    int64_t message;     /* the one under way, or 0 */
    const char *outcome; /* its counter, if it has ended and the store does not know yet */
    char *body;          /* of a post */
    text_list headers;
    int status;
    double pause_s, retry_at_s;
    error trouble; /* of the last attempt, or ERROR_NONE */
    notice_limit limit;
} destination;

struct outbox {
    service *service;
    store *db;
    destination **destinations;
    size_t count;
    uv_timer_t soon;
    double send_from_s;
};

bool service_check_destination(const char *url, const kafka_settings *kafka, error *err)
{
    if (kafka_is_url(url))
        return kafka_check(url, NULL, kafka, err);
    return http_client_is_valid_url(url) ||
           error_usage(err, "not a URL. Give kafka://HOST:PORT/TOPIC, or http(s)://HOST/PATH");
}

char *service_destination_host(const char *url)
{
    const char *host = strstr(url, "://") + 3;
    const char *at = memrchr(host, '@', strcspn(host, "/?#"));
    host = at ? at + 1 : host;
    return mem_printf("%.*s", (int)strcspn(host, "/?#"), host);
}

void service_send(service *s, const char *url, const char *key, const json_t *message)
{
    store *db = service_store(s);
    char *body = json_dumps(message, JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(12));
    store_count(db, "outbox_dropped", store_outbox_add(db, url, key, body, clock_wall_s()));
    free(body);
    service_signal(s, SIGNAL_OUTBOX, NULL);
}

static void on_soon(uv_timer_t *timer);

static void record_outcome(destination *d)
{
    store *db = d->box->db;
    error err;
    store_begin(db);
    store_count(db, d->outcome, store_outbox_remove(db, d->message));
    if (store_commit(db, &err)) {
        d->outcome = NULL;
        d->message = 0;
    }
}

/* `counter` says how a message left the outbox, or is NULL if it stays. */
static void end_attempt(destination *d, const char *counter, const error *failure)
{
    outbox *box = d->box;
    d->trouble.kind = ERROR_NONE;
    if (failure && !service_stopping(box->service)) {
        AUTO_FREE char *host = service_destination_host(d->url);
        error_set(&d->trouble, "sending to %s: %s. The message %s", host, failure->text,
                  counter ? "is dropped" : "will be sent again");
        notice_warn_limited(&d->limit, "%s", d->trouble.text);
    }
    d->outcome = counter;
    d->message = counter ? d->message : 0;
    d->pause_s = counter ? 0 : fmin(2 * d->pause_s + 1, LONGEST_PAUSE_S);
    d->retry_at_s = clock_monotonic_s() + d->pause_s;
    if (counter)
        record_outcome(d);
    uv_timer_start(&box->soon, on_soon, 0, 0);
}

static bool is_cancelled(void *reader)
{
    return store_expired(reader);
}

static bool post_webhook(void *job, store *reader, error *err)
{
    destination *d = job;
    http_webhook_post post = {d->url, d->body, &d->headers, is_cancelled, reader};
    return http_client_post_webhook(&post, &d->status, err);
}

static void on_posted(void *job, const error *failure)
{
    destination *d = job;
    bool refused = d->status == 400 || d->status == 413 || d->status == 422;
    free(d->body);
    text_list_free(&d->headers);
    end_attempt(d, !failure ? "outbox_sent" : refused ? "outbox_dropped" : NULL, failure);
}

static void on_delivery(void *context, uint64_t tag, const error *failure)
{
    (void)tag;
    end_attempt(context, failure ? NULL : "outbox_sent", failure);
}

static void send_one(destination *d, int64_t id, const char *key, const char *body)
{
    service *s = d->box->service;
    error err;
    d->message = id;
    if (!kafka_is_url(d->url)) {
        d->body = mem_text(body);
        d->status = 0;
        service_webhook_headers(s, d->url, &d->headers);
        service_run(s, SERVICE_DELIVERY, post_webhook, on_posted, d);
        return;
    }
    if (!d->producer)
        d->producer = kafka_producer_new(service_loop(s), d->url, &service_settings_of(s)->kafka,
                                         on_delivery, d, &err);
    if (!d->producer || !kafka_produce(d->producer, key, body, strlen(body), 0, &err)) {
        bool too_long = d->producer && strlen(body) > kafka_producer_limit_bytes(d->producer);
        end_attempt(d, too_long ? "outbox_dropped" : NULL, &err);
    }
}

static destination *destination_of(outbox *box, const char *url)
{
    for (size_t i = 0; i < box->count; i++)
        if (strcmp(box->destinations[i]->url, url) == 0)
            return box->destinations[i];
    destination d = {box, mem_text(url)};
    return *MEM_PUSH(box->destinations, box->count) = mem_copy(&d, 1, sizeof d);
}

static void on_tick(void *state, double now_s)
{
    (void)now_s;
    outbox *box = state;
    for (size_t i = 0; i < box->count; i++)
        if (box->destinations[i]->outcome)
            record_outcome(box->destinations[i]);
    if (!service_term(box->service) || clock_monotonic_s() < box->send_from_s)
        return;
    store_message m;
    for (const char *after = "";
         !service_stopping(box->service) && store_outbox_next(box->db, after, &m);) {
        destination *d = destination_of(box, m.url);
        if (!d->message && service_term(box->service) && clock_monotonic_s() >= d->retry_at_s)
            send_one(d, m.id, m.key, m.body);
        after = d->url;
        free(m.url);
        free(m.key);
        free(m.body);
    }
}

static void on_soon(uv_timer_t *timer)
{
    on_tick(timer->data, 0);
}

static void on_lead(void *state)
{
    outbox *box = state;
    if (service_settings_of(box->service)->place.url)
        box->send_from_s = clock_monotonic_s() + HANDOVER_S;
}

static void on_signal(void *state, const char *name, const json_t *detail)
{
    (void)detail;
    if (strcmp(name, SIGNAL_OUTBOX) == 0)
        uv_timer_start(&((outbox *)state)->soon, on_soon, 0, 0);
}

static void *start(service *s, const void *settings, error *err)
{
    (void)settings, (void)err;
    outbox *box = mem_array(1, sizeof *box);
    *box = (outbox){s, service_store(s)};
    uv_timer_init(service_loop(s), &box->soon);
    box->soon.data = box;
    return box;
}

static void reload(void *state, const void *settings)
{
    (void)settings;
    outbox *box = state;
    for (size_t i = 0; i < box->count; i++) {
        destination *d = box->destinations[i];
        d->message = d->producer && !d->outcome ? 0 : d->message;
        kafka_producer_free(d->producer);
        d->producer = NULL;
    }
}

static void stop(void *state)
{
    outbox *box = state;
    reload(box, NULL);
    for (size_t i = 0; i < box->count; i++) {
        free(box->destinations[i]->url);
        free(box->destinations[i]);
    }
    free(box->destinations);
    LOOP_CLOSE_AND_FREE(box, &box->soon);
}

static void metrics(void *state, buffer *out)
{
    store *s = ((outbox *)state)->db;
    metrics_single(out, "cacheprint_collector_outbox_waiting",
                   "Plans and alerts that a webhook or a topic has not yet taken.",
                   (double)store_outbox_length(s));
    metrics_single(out, "cacheprint_collector_outbox_sent_total", "Plans and alerts delivered.",
                   (double)store_counter(s, "outbox_sent"));
    metrics_single(out, "cacheprint_collector_outbox_dropped_total",
                   "Plans and alerts that were refused for good, or waited too long.",
                   (double)store_counter(s, "outbox_dropped"));
}

static void problems(void *state, json_t *out)
{
    const outbox *box = state;
    for (size_t i = 0; i < box->count; i++) {
        const destination *d = box->destinations[i];
        /* A message that still waits is tried again by then. */
        bool current = d->message || clock_monotonic_s() < d->retry_at_s + LONGEST_PAUSE_S;
        if (d->trouble.kind && current)
            service_add_problem(out, "outbox", d->trouble.text);
    }
}

const service_module outbox_module = {
    "outbox",           .start = start,     .reload = reload,       .stop = stop,
    .metrics = metrics, .on_tick = on_tick, .on_signal = on_signal, .problems = problems,
    .on_lead = on_lead,
};
