/* The ways in: each --input, which reads until it is closed, and posts. */
#pragma once

#include "collector/service/service.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/notice.h"

typedef struct {
    int64_t lag;            /* how many messages or files are known to be waiting */
    const char *trouble;    /* why it cannot read, or NULL */
    const char *compaction; /* a warning if it is a compacted topic, or NULL */
} input_state;

typedef struct {
    const char *kind;
    bool (*check)(const char *name, const service_settings *settings, error *err);
    /* `name` is copied. */
    void *(*open)(service *s, const char *name, error *err);
    void (*close)(void *input);
    /* Once a second; may be NULL. */
    void (*poll)(void *input);
    input_state (*state)(const void *input);
    /* These three are a topic's alone. The first lists those that it reads, as a new reference. */
    json_t *(*partitions)(const void *input);
    void (*add_trial)(const char *name, const service_settings *settings, kafka_trial *trial);
    bool (*is_fenced)(const void *input); /* if so, close it and open it again */
} input_kind;

extern const input_kind kafka_input, directory_input;

/* Starts zeroed. */
typedef struct {
    notice_limit limits[INGEST_OUTCOMES];
} input_log;

/* Stores a batch, with all that the caller has written since store_begin(), and warns of what was
 * set aside. If it fails, nothing was stored and the operator has been told. */
bool input_commit(service *s, ingest_batch *batch, input_log *log, error *err);
