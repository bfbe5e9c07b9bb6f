/* Keeps a model of a running cache up to date, from a bounded sample of its recent requests.
 *
 * It fits often at first, and then once an hour. A new fit replaces the model only if it gets
 * clearly more of the sample's outcomes right. When the model's hit rate parts from the log's, and
 * no limit that was unseen so far explains that, the cache may have changed, so the sample starts
 * again. */
#pragma once

#include "core/model/fit/fit.h"
#include "core/model/miniature/label.h"
#include "core/model/miniature/miniature.h"

typedef struct learner learner;

/* `classes` must outlive it. */
learner *learner_new(size_t most_records, const fit_hints *hints, const class_table *classes);
void learner_free(learner *l);

/* `gap` is that of a set of miniature caches that has the same requests. `offset_us` is their clock
 * less log time. A call that fits takes some tenths of a second. Returns whether the model changed.
 */
bool learner_add(learner *l, const cache_request *requests, size_t count, miniature_gap gap,
                 int64_t offset_us);

/* NULL while no model explains the log. */
const model_label *learner_label(const learner *l);

/* Its sample while that has every request since the log began; else NULL. */
const fit_sample *learner_whole_log(const learner *l);

/* The sample is not saved, as the model stands until a new one beats it. */
void learner_save(const learner *l, record_writer *out);
void learner_load(learner *l, record_reader *in);
