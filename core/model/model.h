/* The interface of a model: something that reads the request stream, and writes its part of each
 * snapshot. The profiler drives them all. To add one, write a file that defines `NAME_model`, and
 * add NAME to EACH_MODEL below. sample.c is a short example.
 *
 * The profiler calls `start`, then `add` for each batch, then `close`. That is one interval: a
 * whole window, or less of it if the state is saved or a snapshot is wanted early. It adds up the
 * intervals, and calls `finish` on the sum before it hands that over. */
#pragma once

#include "core/base/options/options.h"
#include "core/descriptor/snapshot.h"
#include "core/model/miniature/choice.h"
#include "core/model/record.h"
#include "core/stream/classes.h"
#include "core/stream/stream.h"

/* In the order that they see each batch and each snapshot. The LRU model is first, as it fills in
 * the batch's `sizes` and adds the snapshot's classes. The miniature caches correct what the others
 * wrote. */
#define EACH_MODEL(X) X(lru) X(sample) X(popularity) X(upstream) X(sketch) X(miniature) X(causes)

enum { MODELS_MOST = 8, MODEL_SETTINGS_BYTES = 128 };

typedef struct model_type model_type;
struct request_text;

/* What the profiler and more than one model need. A model's own settings are in `own`. */
typedef struct {
    bool exact, popularity;
    /* The causes of misses; with the names of parameters; and with those of directories too. */
    bool finds_causes, shares_params, shares_names;
    double memory_bytes, window_s, horizon_s, idle_expiry_s, cache_bytes;
    double popularity_every_s;        /* the length of a span; 0 for one that never ends */
    const char *server, *pop, *shard; /* any may be NULL */
    model_choice model;
    struct thread_pool *pool; /* whose threads a model may use, with the same results; or NULL */
    const model_type *const *models; /* ends with NULL; or NULL for those of EACH_MODEL */
    _Alignas(8) char own[MODELS_MOST][MODEL_SETTINGS_BYTES]; /* beside the models */
} profile_settings;

/* What is known of the cache that wrote the log. */
typedef struct {
    int log_server; /* the LOG_SERVER_ that usually writes such lines */
    /* The model of the miniature caches, while they have one, and how often that has changed. */
    bool has_model;
    cache_model model;
    unsigned revision;
} known_cache;

/* `model` is NULL if there is none. */
void model_note_known(known_cache *known, const cache_model *model);

/* All that it points to outlives the model, except the strings in the settings. */
typedef struct {
    const profile_settings *settings;
    const void *own_settings; /* the struct that its `options` fill; zeroed if none were read */
    const class_table *classes;
    const stream_clock *clock;
    known_cache *known;
} model_setup;

/* Why a snapshot is being handed over. */
typedef struct {
    bool is_last;         /* the log or the program ends */
    int64_t next_time_us; /* a log time in the window that follows, which may be the same one */
} model_handover;

/* Only `name` and `add` are required, and `create` and `free` for a model of EACH_MODEL. */
struct model_type {
    const char *name; /* of its sections, in saved states and in snapshots */
    uint32_t version; /* of both */
    /* Over a struct of at most MODEL_SETTINGS_BYTES. Both programs offer them. */
    const option_spec *options;
    bool forgets_objects; /* so the stream must remember their sizes for it */

    void *(*create)(const model_setup *setup); /* NULL if the settings turn it off */
    void (*free)(void *model);

    void (*start)(void *model, int64_t from_us);
    void (*add)(void *model, request_batch *batch);
    /* As a key_tap's. It comes some time before the request's batch. */
    void (*see_key)(void *model, request *r, const struct request_text *text);
    /* Whether the interval should end now, as the model is about to change how it counts. */
    bool (*needs_close)(const void *model);
    /* Writes what the interval showed, as fields or by section_add(). The head is filled in. */
    void (*close)(void *model, snapshot *s);
    void (*finish)(void *model, snapshot *s, const model_handover *why);
    /* Whether `finish` has something to write, so a snapshot is needed even if no line came. */
    bool (*needs_snapshot)(const void *model, const model_handover *why);

    /* What it keeps from one interval to the next. `load` gets a new model, and the version that
     * was saved, which is no higher than its own. Damage fails `in`. */
    void (*save)(const void *model, record_writer *out);
    void (*load)(void *model, record_reader *in, uint32_t version);

    /* Adds the data of its section for a later time to that of an earlier one of the same cache.
     * The data may be from another program, and damaged. */
    void (*merge)(buffer *into, const void *data, size_t length);
};

#define DECLARE_MODEL(name) extern const model_type name##_model;
EACH_MODEL(DECLARE_MODEL)

/* The models that the settings name. */
const model_type *const *models_of(const profile_settings *settings);

/* Adds each model's options. `settings` is zeroed, except perhaps for `models`. */
void models_add_options(option_set *set, profile_settings *settings);

/* Joins the sections that have one name, version and cache, if their model is among `types` and has
 * a `merge`. All the others stay as they are. */
void models_merge_sections(const model_type *const *types, snapshot *s);
