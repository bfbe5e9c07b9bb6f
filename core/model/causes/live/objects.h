/* A sample of a log's objects, with what the log has shown of each and the caches that try changes
 * on them. An object's chance grows with its size, as in a miniature cache.
 *
 * objects.c keeps the sample within its limits, and judge.c says what each request adds to a tally.
 */
#pragma once

#include "core/base/hash_table.h"
#include "core/model/cache/cache.h"
#include "core/model/causes/live/trials.h"
#include "core/model/record.h"

typedef struct {
    uint64_t key; /* its object_id() */
    int64_t used_us;
    float fraction; /* of its hash, which is below its chance */
    float size, largest;
    float fetched_s; /* how long before its last use the server fetched it */
    /* The same under each TTL that is tried, and last under today's; and whether that copy is of an
     * old version. */
    float ages_s[TRIAL_TTLS + 1];
    uint16_t outdated;
    uint16_t class_id;
    float versions[2];              /* the last two sizes that the origin sent */
    uint8_t uses;                   /* since the server last lost it */
    bool is_key : 1, is_object : 1; /* it has been seen as each, where keys have variants */
    bool is_stored : 1, is_purged : 1;
} sampled_object;

typedef struct {
    cache_model model;
    cache *cache; /* NULL if it is not tried */
} trial_cache;

typedef struct {
    const class_table *classes;
    size_t most_objects;
    bool is_live, sizes_have_overhead;
} object_sample_settings;

typedef struct {
    object_sample_settings settings;
    double rate, mean_size; /* an object's chance is rate (1 + size / mean_size) / 2 */
    HASH_TABLE(sampled_object) objects;
    bool is_young; /* it has forgotten nothing, and its rate has never risen */

    /* Today's cache has none if it would keep everything, and then what was seen before hits. */
    trial_cache today, tried[TRIALS];
    size_t class_count; /* that they know */
    bool has_trials, drops_params;
    double eviction_age_s; /* INFINITY while it evicts nothing */

    int64_t now_us, raised_us, evicted_us, paced_us;
    double evicted_bytes, idle_byte_seconds;  /* in today's cache, at the last check */
    double requests, paced_requests;          /* of the log */
    size_t judged, paced_judged, aged_judged; /* of those */
} object_sample;

object_sample *object_sample_new(const object_sample_settings *settings);
void object_sample_free(object_sample *s);

/* `has_trials` is false for a model that is only a stand-in. The caches keep their objects. */
void object_sample_use_model(object_sample *s, const cache_model *model, bool has_trials);
void object_sample_drop_params(object_sample *s, bool drops);

/* Takes in the classes that are new. */
void object_sample_add_classes(object_sample *s);

/* Call it after each batch of the log. It may change the rate. */
void object_sample_review(object_sample *s, size_t requests, int64_t now_us);

static inline double object_sample_chance(const object_sample *s, double size)
{
    return 0.5 * s->rate * (1 + size / s->mean_size);
}

static inline float object_sample_weight(const object_sample *s, const sampled_object *o)
{
    return (float)fmax(1, 1 / object_sample_chance(s, o->largest));
}

/* The objects are saved. Load them into a new sample, whose first model fills its caches from them.
 */
void object_sample_save(const object_sample *s, record_writer *out);
void object_sample_load(object_sample *s, record_reader *in);
