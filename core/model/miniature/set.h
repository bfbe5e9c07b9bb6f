/* Miniature caches of one model at sizes around the real cache's, which give each class's
 * correction (core/descriptor/correction.h). Where the model has no size, they lie around the room
 * that its objects take. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/fit/sample.h"
#include "core/model/miniature/miniature.h"

typedef struct {
    double memory_bytes; /* for all of them; 0 to keep every object */
    bool is_live;        /* it has fewer sizes, and a limit on its time as well */
    bool sizes_have_overhead;
    bool stack_expires; /* the LRU stack was told of an idle expiry */
    /* The model is of the cache that wrote the log, so the upstream's logged bytes outrank it. */
    bool is_fitted;
} miniature_set_settings;

typedef struct miniature_set miniature_set;

/* It copies the model. `classes` must outlive it. */
miniature_set *miniature_set_new(const cache_model *model, miniature_set_settings settings,
                                 const class_table *classes);
void miniature_set_free(miniature_set *set);

/* At most a batch's requests and purges. */
void miniature_set_add(miniature_set *set, const cache_request *requests, size_t count);

/* That of the miniature of the real cache's size, since the set was made. */
miniature_gap miniature_set_gap(const miniature_set *set);

/* Writes the corrections into the snapshot that the LRU model has just filled in. */
void miniature_set_correct(const miniature_set *set, snapshot *s);

/* Whether its sizes no longer suit the room that the objects take. */
bool miniature_set_needs_sizes(const miniature_set *set);

/* Starts the next interval, at new sizes if it needs them. `model` is NULL to keep the present one.
 * The caches keep their objects. */
void miniature_set_restart(miniature_set *set, const cache_model *model);

/* The same for a new model, given every request that the set has had. The caches are then as if
 * they had always run that model. */
void miniature_set_replay(miniature_set *set, const cache_model *model, const fit_sample *all);

void miniature_set_save(const miniature_set *set, record_writer *out);
/* Into a new set, whose model and settings may differ from those that it was saved under. */
void miniature_set_load(miniature_set *set, record_reader *in);
