/* One --input. Each kind reads on by itself, until it is closed. */
#pragma once

#include "collector/service/inputs/intake.h"

typedef struct {
    const char *kind;
    bool (*takes)(const char *name);
    bool (*check)(const char *name, const service_settings *settings, error *err);
    /* `name` is copied. */
    void *(*open)(service *s, const char *name, error *err);
    void (*close)(void *input);
    /* Once a second; may be NULL. */
    void (*poll)(void *input);
    /* How many messages or files are known to be waiting. */
    int64_t (*lag)(const void *input);
    /* Why it cannot read, or NULL. */
    const char *(*trouble)(const void *input);
    /* Adds what else there is to say to its entry in /v1/status; may be NULL. */
    void (*status)(const void *input, json_t *out);
} input_kind;

extern const input_kind kafka_input, directory_input;
