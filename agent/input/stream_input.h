/* An input that is not a file: a pipe, syslog or Kafka. It passes lines on as they arrive. */
#pragma once

#include <jansson.h>
#include <uv.h>

#include "agent/intake.h"
#include "core/net/kafka.h"

typedef struct {
    uv_loop_t *loop;
    intake *intake;
    const char *name; /* as --input gave it */
    const kafka_settings *kafka;
    json_t *saved; /* what `save` last gave under that name, or NULL */
} stream_input_args;

typedef struct stream_input stream_input;

/* Only `matches`, `open` and `close` are required. */
typedef struct {
    bool (*matches)(const char *name);
    bool (*check)(const stream_input_args *args, error *err);
    stream_input *(*open)(const stream_input_args *args, error *err);
    void (*close)(stream_input *in); /* the memory is freed when the loop next runs */
    bool (*poll)(stream_input *in);  /* reads what is waiting; true if there is more */
    json_t *(*save)(const stream_input *in);
    void (*committed)(stream_input *in); /* a checkpoint now covers all its lines */
    const char *(*trouble)(const stream_input *in);
    /* Before a reload that keeps it: adds itself, with the next settings, if it works now. */
    void (*add_trial)(const stream_input *in, const kafka_settings *next, kafka_trial *trial);
    bool reopens; /* it is reopened on a reload, as other settings affect it */
} stream_input_kind;

/* Each kind's own struct starts with this. */
struct stream_input {
    const stream_input_kind *kind;
    char *name;
    bool endless, ended;
};

extern const stream_input_kind pipe_input, syslog_input, topic_input;

/* Where the text starts in a syslog message, after a header of RFC 3164 or RFC 5424. */
size_t syslog_header_bytes(const char *message, size_t length);
