/* An input that is not a file: it hands its lines to the intake as they come. */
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
} inlet_job;

typedef struct inlet inlet;

/* Only `matches`, `open` and `close` must be there. */
typedef struct {
    bool (*matches)(const char *name);
    bool (*check)(const inlet_job *job, error *err);
    inlet *(*open)(const inlet_job *job, error *err);
    void (*close)(inlet *in); /* the memory goes when the loop next runs */
    bool (*poll)(inlet *in);  /* reads what is waiting; true if there is more */
    json_t *(*save)(const inlet *in);
    void (*committed)(inlet *in); /* a checkpoint now holds all that it has handed over */
    const char *(*trouble)(const inlet *in);
    bool reopens; /* on a reload, as it depends on more than its name */
} inlet_kind;

/* Each kind's own struct starts with this. */
struct inlet {
    const inlet_kind *kind;
    char *name;
    bool endless, ended;
};

extern const inlet_kind pipe_inlet, syslog_inlet, topic_inlet;

/* Where the text starts in a syslog message, after a header of RFC 3164 or RFC 5424. */
size_t syslog_header_bytes(const char *message, size_t length);
