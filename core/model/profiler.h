/* Turns a log's records into snapshots, a window at a time: it feeds them to a request stream, and
 * drives the models (model.h) that read it. It knows only log time. */
#pragma once

#include "core/model/model.h"

/* Over profile_settings. models_add_options() adds the models' own. */
extern const option_spec profile_options[], profile_label_options[], profile_name_options[];

typedef struct profiler profiler;

/* `settings` is copied. `classes` must outlive the profiler. The snapshots are those of
 * `stream_id`, numbered from 1. Fails if the settings are wrong. */
profiler *profiler_new(const profile_settings *settings, class_table *classes, uint64_t stream_id,
                       snapshot_sink *on_snapshot, void *context, error *err);
void profiler_free(profiler *p);

/* Adds a model whose state the caller makes, reads and frees. Call it before the first record. */
void profiler_attach(profiler *p, const model_type *type, void *state);

/* A profiler that has only such a model, and hands over no snapshot. */
profiler *profiler_for(const model_type *type, void *state, class_table *classes);

/* A request_sink, whose context is the profiler. Each record counts once. A window ends when a
 * request of a later one arrives; a line that is a little late counts in the open window. */
void profiler_add(void *p, const request *requests, size_t count);

/* The two calls of a key_tap, whose context is the profiler. Its log must have one if the settings
 * have `finds_causes`. */
void profiler_see_key(void *p, request *r, const struct request_text *text);
void profiler_see_server(void *p, int server);

/* Hands over what the open window has so far, as a part of it, unless that is nothing. */
void profiler_flush(profiler *p);

/* profiler_flush(), for when the log or the program ends. The snapshot carries the popularity of
 * the open span. If more records come, the span goes on, and a later copy of it replaces this one.
 */
void profiler_finish(profiler *p);

/* Whether it has records that are not handed over. */
bool profiler_has_pending(const profiler *p);

/* The end of the open window in log time, if it has such records and any had a time; else 0. */
int64_t profiler_pending_until_us(const profiler *p);

/* The newest log time that it has accepted, or 0. */
int64_t profiler_time_us(const profiler *p);

/* Takes the next bytes of a saved state, or fills `bytes` with them. False if it cannot. */
typedef bool profiler_write_fn(void *context, const void *bytes, size_t length);
typedef bool profiler_read_fn(void *context, void *bytes, size_t length);

/* Writes all its state, versioned and portable: the stream and its next number, the class names,
 * the open window, and a section for each model. It hands over no snapshot, and copies no more than
 * a few kilobytes of a model at a time. The caller adds the checksum. */
bool profiler_save(profiler *p, profiler_write_fn *write, void *context);

/* Takes up a saved state, in a profiler that has seen no record and whose class table is empty. The
 * settings may differ from those it was saved under, and the section of a model that is not running
 * is skipped. After a failure, free both and start anew. */
bool profiler_load(profiler *p, profiler_read_fn *read, void *context, error *err);
