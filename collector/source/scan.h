/* Reads finished logs for a command, with warnings and progress on standard error. */
#pragma once

#include "collector/source/sink.h"
#include "core/model/profiler.h"
#include "core/stream/read/reader.h"

typedef struct {
    log_settings log;
    profile_settings profile;
    int64_t threads;
    bool logs_apart;        /* feed_open() makes a stream of each log */
    bool by_cache;          /* as in log_job */
    bool is_second_reading; /* so its warnings have been given */
    /* If set, scan_logs() shows it every batch of the stream, unless that is one shard of several.
     */
    void (*tap)(void *context, const class_table *classes, const request_batch *batch);
    void *tap_context;
    const struct log_observer *observer; /* as in log_job */
} scan_settings;

/* Adds the options of all of `settings`. */
void scan_add_options(option_set *set, scan_settings *settings);
bool scan_has_option(const option_entry *option);

/* Hands over the logs' records, for a command that replays them itself. */
bool scan_requests(const text_list *paths, const scan_settings *settings, class_table *classes,
                   request_sink *on_requests, void *context, error *err);

/* Profiles the logs as a new stream. Fails if they hold no record. */
bool scan_logs(const text_list *paths, const scan_settings *settings, scan_sink *sink, error *err);
