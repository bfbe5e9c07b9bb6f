/* Where snapshots are delivered: a Kafka topic, a collector or a directory. */
#pragma once

#include <uv.h>

#include "core/base/buffer.h"
#include "core/net/http_client.h"
#include "core/net/kafka.h"

typedef struct {
    const char *target;
    http_client_settings http;
    const kafka_settings *kafka;
} output_settings;

typedef enum {
    OUTPUT_DELIVERED,
    OUTPUT_FAILED,  /* perhaps after it arrived, so send it again */
    OUTPUT_REFUSED, /* it will never be accepted */
} output_result;

typedef struct output output;

/* Each kind's own struct starts with this. */
struct output {
    /* Copies the frames, which must be valid. `done` is called once, perhaps before it returns. */
    void (*send)(output *o, const buffer *frames);
    /* Abandons what is under way, with no callback. */
    void (*close)(output *o);
    /* Returns why delivery is stalled, or NULL. The pointer may be NULL. */
    const char *(*trouble)(const output *o);
    size_t frame_limit_bytes; /* may fall after a failure */

    /* Set by whoever opened it. `why` is NULL for a delivery. */
    void (*done)(void *context, output_result result, const char *why);
    void *context;
};

/* Checks the settings without touching the target. */
bool output_check(const output_settings *settings, error *err);

output *output_open(uv_loop_t *loop, const output_settings *settings, error *err);
