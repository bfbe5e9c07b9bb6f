/* What the Kafka producer and consumer share. Private to core/net. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "core/base/notice.h"
#include "core/net/kafka.h"

/* The URL's brokers and the user's settings, over `defaults`: keys and values in turn, to a NULL.
 * `topic` receives a string for the caller to free. */
rd_kafka_conf_t *kafka_configure(const char *url, const char *const *defaults,
                                 const kafka_settings *settings, char **topic, error *err);

/* The first member of a producer or a consumer, and librdkafka's opaque pointer. */
typedef struct kafka_client {
    rd_kafka_t *handle;
    rd_kafka_queue_t *queue;
    rd_kafka_conf_t *conf; /* kept to make a new handle after a fatal error */
    rd_kafka_type_t type;
    char *url, *topic;
    uv_async_t wake;
    uv_timer_t tick;
    void (*serve)(struct kafka_client *client); /* drains the queue */
    error trouble;                              /* its kind is ERROR_NONE while all is well */
    bool fatal;                                 /* the handle is of no more use */
    notice_limit connection_limit, login_limit, other_limit;
} kafka_client;

/* Takes over `client->conf`, which the caller has set along with `topic`, `type` and `serve`. Even
 * after a failure, release the client with kafka_client_free(). */
bool kafka_client_start(kafka_client *client, uv_loop_t *loop, const char *url, error *err);

/* Makes the handle, or destroys it. Either does nothing if that is already so. */
bool kafka_client_connect(kafka_client *client, error *err);
void kafka_client_disconnect(kafka_client *client);

/* Frees the struct that starts with `client`, once the loop has closed its handles. */
void kafka_client_free(kafka_client *client);

/* Fills `err` with the URL, the reason and the cure. */
void kafka_client_explain(const kafka_client *client, rd_kafka_resp_err_t code, const char *reason,
                          error *err);

/* Warns of an error that librdkafka reported, and remembers one that cuts the client off. */
void kafka_client_report(kafka_client *client, rd_kafka_resp_err_t code, const char *reason);

const char *kafka_client_trouble(const kafka_client *client);
