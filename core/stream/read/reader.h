/* Reads finished logs, plain or compressed, as one stream in time order. */
#pragma once

#include "core/base/threads/pool.h"
#include "core/stream/classes.h"
#include "core/stream/request.h"
#include "core/stream/settings.h"

typedef struct {
    const text_list *paths; /* "-" is standard input */
    const log_settings *settings;
    class_table *classes;
    thread_pool *pool; /* may be NULL. Any number of threads gives the same requests and classes */
    /* All three are called on the caller's thread, the only one that touches `classes`. */
    request_sink *on_requests;
    log_warning_fn *on_warning;
    void (*on_progress)(void *context, double done); /* from 0 to 1; may be NULL */
    void *context;
    bool by_cache; /* the question is about each cache, so files that overlap get a warning */
    /* May refuse a file by the start of its content, once that is decompressed. May be NULL. */
    bool (*check_head)(const char *head, size_t length, error *err);
    const struct log_observer *observer; /* see observer.h; may be NULL */
} log_job;

/* Fails if a file cannot be opened or is damaged, has records and none can be read, or would surely
 * be misread. */
bool log_read(const log_job *job, error *err);
