/* A part of the collector that builds on its store. Each is a `const service_module NAME_module`,
 * with a row in settings.c.
 *
 * Every hook and every function here is for the loop's thread, but for a job's `work`. The loop
 * alone writes to the database, so keep what runs there short. */
#pragma once

#include "collector/store/clock.h"
#include "core/net/http_server.h"
#include "core/net/kafka.h"

typedef struct service service;
typedef struct service_settings service_settings;

/* Any member but `name` may be zero. `state` is what start() returned, or with no start() the
 * service. */
typedef struct {
    const char *name;

    /* Flags and YAML keys of `collect`, so their names must differ from every other module's. Each
     * reload fills new settings. The old ones last until the jobs begun under them are done. */
    const char *title; /* in --help */
    const option_spec *options;
    size_t settings_bytes;
    /* Runs for --check, at the start and before each reload. It may keep what it derives in the
     * settings, and then clear() frees that, whether or not check() passed or even ran. */
    bool (*check)(void *settings, const kafka_settings *kafka, error *err);
    void (*clear)(void *settings);

    void *(*start)(service *s, const void *settings, error *err);
    /* Before a reload: adds each Kafka client that works now, and that `next` would replace. */
    void (*add_trials)(void *state, const service_settings *next, kafka_trial *trial);
    /* It cannot fail, so check() must find all that is wrong with the settings. */
    void (*reload)(void *state, const void *settings);
    /* Every job's `done` has run by now. */
    void (*stop)(void *state);

    const http_route *routes; /* their context is `state` */
    void (*metrics)(void *state, buffer *out);
    void (*status)(void *state, json_t *out);   /* adds fields to /v1/status */
    void (*problems)(void *state, json_t *out); /* by service_add_problem() */

    /* Once a second, with the wall clock. For other timers, use service_loop(). */
    void (*on_tick)(void *state, double now_s);
    /* This collector has gained the lead (store_sharing). Another may have led until now, so read
     * again what was kept from the store. With SQLite it comes once, before the first tick. */
    void (*on_lead)(void *state);
    /* A POP's window has been merged and stored. It comes again, with a higher revision, after a
     * late part or server; old windows may come at any time, and so may those of a wrong clock.
     * The leader is also told of the other collectors' merges. */
    void (*on_merged)(void *state, const char *pop, const snapshot *merge);
    /* Adds the headers that its messages to this webhook carry. They are never stored. */
    void (*webhook_headers)(void *state, const char *url, text_list *headers);
    /* Another module has called service_signal(). */
    void (*on_signal)(void *state, const char *name, const json_t *detail);
} service_module;

uv_loop_t *service_loop(service *s);

/* The connection that writes. */
store *service_store(service *s);

/* 0 unless this collector leads. Work that must happen once starts only then, and is stored by
 * store_begin_in_term() with the term in which it started. */
int64_t service_term(const service *s);

/* Once it is true, every new job fails without running. */
bool service_stopping(const service *s);

/* Calls every module's on_signal before it returns. Takes over `detail`, which may be NULL. */
void service_signal(service *s, const char *name, json_t *detail);

/* Adds to what /healthz, /v1/status and the dashboard say is wrong, unless `text` is NULL. `part`
 * is one word, which is shown without a token. */
void service_add_problem(json_t *problems, const char *part, const char *text);

/* ---- Work off the loop ---- */

typedef enum {
    SERVICE_BACKGROUND, /* one at a time, with no limit on its cost: planning, drift */
    SERVICE_QUERY,      /* for a client that waits: under the limits on a query's size and time */
    SERVICE_SUMMARY,    /* the same for a summary, which should not wait behind those */
    SERVICE_INGEST,     /* the last three are the collector's own */
    SERVICE_MAINTENANCE,
    SERVICE_DELIVERY,
    SERVICE_LANES
} service_lane;

/* On another thread. `reader` sees the store as of one moment, and cannot write. Its feeds fail
 * once the time is up or the collector is stopping; other long work can ask store_expired(). */
typedef bool service_work_fn(void *job, store *reader, error *err);

/* On the loop, exactly once, and never before service_run() has returned. `failure` is NULL if the
 * work ran and returned true. */
typedef void service_done_fn(void *job, const error *failure);

void service_run(service *s, service_lane lane, service_work_fn *work, service_done_fn *done,
                 void *job);

/* A request that is being answered off the loop. */
typedef struct {
    const http_request *request;
    store *reader;
    double timeout_s;
    json_t *json; /* the answer. After a failure it is sent with the error, if it is set */
    FILE *file;   /* or else the answer is this, up to where it has been written */
} service_query;

typedef bool service_query_fn(service_query *q, error *err);

/* Runs `query` and answers: 200, 400 for a usage error, 422 for any other error, and 503 if too
 * many are waiting or the database is away. It takes over `json`, which is the first value of
 * q->json and may be NULL. */
void service_answer(service *s, service_lane lane, http_request *request, service_query_fn *query,
                    json_t *json);

/* ---- Sending messages ---- */

/* For a module's check(): whether it is kafka://HOST:PORT/TOPIC or an http(s):// URL. */
bool service_check_destination(const char *url, const kafka_settings *kafka, error *err);

/* A destination's host and port, for the caller to free. Its path or its password may be secret. */
char *service_destination_host(const char *url);

/* Sends JSON to a Kafka topic, under `key` and with the collector's Kafka settings, or POSTs it to
 * a webhook. Call it in a transaction: it waits in the store, and so outlives a restart. Each URL
 * gets its messages in order and at least once; past 1,000 waiting, or a week, the oldest go. */
void service_send(service *s, const char *url, const char *key, const json_t *message);
