/* Gives a feed's snapshots the cache model that was asked for, and says how that compares with the
 * logged hits. */
#pragma once

#include "collector/source/source.h"
#include "core/model/miniature/choice.h"

/* From now on feed_next() drops the corrections if the choice is the ideal cache, and refuses the
 * snapshots of another model if it is a file. At the end of the first pass it fills in `p`, which
 * may be NULL. `cache_bytes` is for snapshots that have no size, and may be 0. */
void feed_use_model(feed *f, const model_choice *choice, double cache_bytes, provenance *p);

/* After that: from now on each snapshot is shown to `watch` before its model is dropped. */
void feed_watch_models(feed *f, void (*watch)(void *context, const snapshot *s), void *context);

/* For feed_next(). `s` is NULL at the end of a pass. */
bool feed_model_take(struct feed_model *m, snapshot *s, error *err);

/* Fills in and describes the model of an answer, which `share` of the requests had. `model` is NULL
 * if each server had its own. */
void model_note(model_provenance *out, const cache_model *model, double share, notes *messages);

/* Traffic that has both a prediction at today's size and a cache status. */
typedef struct {
    volume total, predicted_hits, logged_hits;
} hit_comparison;

/* Names --model auto if the ideal cache's prediction is far from the log. */
void model_warn_of_ideal(hit_comparison c, notes *messages);
