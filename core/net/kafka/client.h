/* What the Kafka producer and consumer share. Private to this folder. */
#pragma once

#include "core/base/notice.h"
#include "core/net/kafka/errors.h"
#include "core/net/kafka/handle.h"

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
    size_t under_way;                           /* a producer's messages */
    bool fatal;                                 /* the handle is of no more use */

    /* Each one's kind is ERROR_NONE while all is well. */
    error last_failure; /* of a connection, which may be to a broker that it can do without */
    error cut_off;      /* why it cannot reach the brokers that it needs */
    error refusal;      /* why a consumer is not in its group */
    uint64_t disconnections, unreached_since_ms, unjoined_since_ms;
    notice_limit connection_limit, login_limit, cut_off_limit, refusal_limit, other_limit;
} kafka_client;

/* Takes over `client->conf`, which the caller has set along with `topic`, `type` and `serve`. Even
 * after a failure, release the client with kafka_client_free(). */
bool kafka_client_start(kafka_client *client, uv_loop_t *loop, const char *url, error *err);

/* Makes the handle, or destroys it. Either does nothing if that is already so. */
bool kafka_client_connect(kafka_client *client, error *err);
void kafka_client_disconnect(kafka_client *client);

/* Frees the struct that starts with `client`, once the loop has closed its handles. */
void kafka_client_free(kafka_client *client);

/* Warns of an error that librdkafka reported, and remembers one that cuts the client off. */
void kafka_client_report(kafka_client *client, rd_kafka_resp_err_t code, const char *reason);

/* Notes that the brokers which it needs have answered. */
void kafka_client_reached(kafka_client *client);

const char *kafka_client_trouble(const kafka_client *client);

/* Has `serve` called soon. It is a queue's event callback, for librdkafka's threads. */
void kafka_client_wake(rd_kafka_t *handle, void *client);
