/* A miniature cache (Waldspurger et al., ATC 2017): a cache of the full size that is given a sample
 * of the objects, each of which takes the room of all those that it stands for. An object's chance
 * grows with its size, so that a few large ones do not ruin the byte hit rate.
 *
 * It starts with every object, and lowers the chance to stay within its limits. It counts only the
 * requests on which it differs from the log, so the noise of the sample is in that difference and
 * not in the whole hit rate. */
#pragma once

#include "core/model/cache/contents.h"
#include "core/model/record.h"

typedef struct {
    size_t most_objects; /* as cache_memory_objects() counts; 0 for no limit */
    double most_per_s;   /* sampled requests, in log time; 0 for no limit */
    bool sizes_have_overhead;
} miniature_limits;

/* What one miniature hands on to another. Free `entries`. */
typedef struct {
    double cache_bytes;
    double rate, mean_size; /* an object's chance is rate (1 + size / mean_size) / 2 */
    bool has_filled;
    cache_entry *entries;
    size_t count;
} miniature_contents;

/* Of one class, since the last miniature_reset(). */
typedef struct {
    volume extra_misses; /* less the logged ones. A request with no status counts as a logged hit */
    volume variance;     /* of those, if each request were sampled by itself */
    double excess_bytes; /* fetched beyond those that missed */
    double occupancy_bytes;
} miniature_tally;

/* Of the whole cache, likewise. */
typedef struct {
    double cache_bytes, peak_bytes;
    double eviction_age_s; /* 0 if it evicted nothing */
    bool is_sampled, took_warm_hits;
} miniature_summary;

/* How a miniature has differed from the log, by requests. */
typedef struct {
    double requests, sampled_requests;
    double extra_misses;
    double variance; /* of those, if each request were sampled by itself */
} miniature_gap;

typedef struct miniature miniature;

/* `model` and `classes` must outlive it. With no contents it starts empty. */
miniature *miniature_new(const cache_model *model, double cache_bytes, miniature_limits limits,
                         const class_table *classes, const miniature_contents *contents);
void miniature_free(miniature *m);

/* `was_cached` marks the requests that hit a copy from before the log began, or is NULL. Until it
 * has filled, the miniature takes those for hits too. It adds to `gap`. */
void miniature_add(miniature *m, const cache_request *requests, const bool *was_cached,
                   size_t count, miniature_gap *gap);

bool miniature_has_filled(const miniature *m);
double miniature_held_bytes(const miniature *m);

miniature_tally miniature_tally_of(const miniature *m, size_t class_id);
miniature_summary miniature_summary_of(const miniature *m);
void miniature_reset(miniature *m);

miniature_contents miniature_list(const miniature *m);
void miniature_contents_save(const miniature_contents *c, record_writer *out);
miniature_contents miniature_contents_load(record_reader *in, size_t class_count);
