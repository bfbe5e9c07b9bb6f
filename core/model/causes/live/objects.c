#include "core/model/causes/live/objects.h"

#include <endian.h>

#include "core/base/units.h"
#include "core/model/cache/contents.h"
#include "core/model/cache/policy.h"

enum {
    AGE_EVERY = 128,   /* judged requests */
    PACE_EVERY = 8192, /* likewise */
    UNPACED = 1 << 16, /* that a scan may judge at first, whatever their share */
    LIVE_PER_S = 700,
    LIVE_FEWEST_OBJECTS = 512,
    SCAN_FEWEST_OBJECTS = 4096,
    DAY_S = 86400,
};

#define RATE_ALL 2.0
#define SCAN_SHARE (1.0 / 64) /* of the requests */
#define KEPT_SHARE 0.6
#define LATEST_US (UINT64_C(1) << 62)

object_sample *object_sample_new(const object_sample_settings *settings)
{
    object_sample *s = mem_array(1, sizeof *s);
    s->settings = *settings;
    s->rate = RATE_ALL;
    s->mean_size = 1;
    s->is_young = true;
    s->today.model = cache_model_ideal();
    s->eviction_age_s = INFINITY;
    return s;
}

void object_sample_free(object_sample *s)
{
    cache_free(s->today.cache);
    for (size_t i = 0; i < TRIALS; i++)
        cache_free(s->tried[i].cache);
    HASH_FREE(&s->objects);
    free(s);
}

COMPARATOR(by_last_use, cache_entry, ASCENDING(used_us), ASCENDING(key));

/* What a new cache may hold, as far as the objects tell. The caller frees it. */
static cache_entry *list_objects(const object_sample *s, const cache_model *m, bool by_object,
                                 size_t *count)
{
    cache_entry *entries = mem_array(s->objects.count, sizeof *entries);
    *count = 0;
    HASH_EACH (o, &s->objects) {
        bool waits =
            o->uses < m->min_uses && (!o->is_stored || m->min_uses > s->today.model.min_uses);
        if ((by_object ? o->is_object : o->is_key) && !o->is_purged &&
            (m->max_object_bytes == 0 || o->size <= m->max_object_bytes))
            entries[(*count)++] = (cache_entry){o->key,
                                                (uint64_t)o->size,
                                                o->used_us,
                                                o->used_us - (int64_t)(1e6 * o->fetched_s),
                                                .class_id = o->class_id,
                                                .absence = waits ? MISS_ADMISSION : MISS_NONE,
                                                .uses = waits ? o->uses : 0};
    }
    mem_sort(entries, *count, sizeof *entries, by_last_use);
    return entries;
}

/* Makes the cache anew, with the present weights. `model` is NULL to have none. */
static void remake(const object_sample *s, trial_cache *c, const cache_model *model, bool by_object)
{
    /* A cache that was smaller lacks objects that the new one would hold. */
    bool keeps = model && c->cache && model->min_uses == c->model.min_uses &&
                 model->cache_bytes <= 1.1 * c->model.cache_bytes &&
                 model->max_keys == c->model.max_keys &&
                 model->max_object_bytes == c->model.max_object_bytes &&
                 model->idle_expiry_s <= 1.1 * c->model.idle_expiry_s &&
                 (model->cache_bytes > 0) == (c->model.cache_bytes > 0) &&
                 (model->idle_expiry_s > 0) == (c->model.idle_expiry_s > 0);
    size_t count = 0;
    AUTO_FREE cache_entry *entries = keeps   ? cache_list(c->cache, &count)
                                     : model ? list_objects(s, model, by_object, &count)
                                             : NULL;
    cache_free(c->cache);
    c->cache = NULL;
    if (!model)
        return;
    c->model = *model;
    size_t most = s->settings.most_objects;
    bool counts_apart = model->min_uses > 1 && (model->use_counting != USES_IN_QUEUE ||
                                                !model->eviction.policy->has_one_queue);
    c->cache = cache_new(&c->model,
                         &(cache_settings){.history_keys = counts_apart ? 2 * most : 0,
                                           .sizes_have_overhead = s->settings.sizes_have_overhead,
                                           .most_objects = most + 2 * (size_t)STREAM_BATCH});
    cache_add_classes(c->cache, s->settings.classes);
    for (size_t i = 0; i < count; i++) {
        const sampled_object *o = HASH_FIND(&s->objects, entries[i].key);
        if (o)
            cache_restore(c->cache, &entries[i], object_sample_weight(s, o));
    }
    cache_reset_stats(c->cache);
}

static bool keeps_everything(const cache_model *m)
{
    return m->cache_bytes + m->max_keys + m->max_object_bytes + m->idle_expiry_s == 0 &&
           m->min_uses == 1 && !m->class_ttl_count && !m->obeys_logged_ttl && m->stores_ranges;
}

static void remake_all(object_sample *s, cache_model today)
{
    bool drops = s->has_trials && s->drops_params;
    for (size_t i = 0; i < TRIALS; i++) {
        cache_model changed = today;
        bool is_drop = trials[i].kind == TRIAL_DROP_PARAMS;
        bool is_tried = is_drop ? drops : s->has_trials && trial_apply(&trials[i], &changed);
        remake(s, &s->tried[i], is_tried ? &changed : NULL, is_drop);
    }
    remake(s, &s->today, keeps_everything(&today) && !drops ? NULL : &today, false);
    s->today.model = today;
    s->evicted_bytes = s->idle_byte_seconds = 0;
}

void object_sample_use_model(object_sample *s, const cache_model *model, bool has_trials)
{
    s->has_trials = has_trials;
    if (model->cache_bytes + model->max_keys == 0)
        s->eviction_age_s = INFINITY;
    remake_all(s, *model);
}

void object_sample_drop_params(object_sample *s, bool drops)
{
    if (drops != s->drops_params) {
        s->drops_params = drops;
        remake_all(s, s->today.model);
    }
}

void object_sample_add_classes(object_sample *s)
{
    if (s->class_count == class_table_count(s->settings.classes))
        return;
    s->class_count = class_table_count(s->settings.classes);
    for (size_t i = 0; i <= TRIALS; i++) {
        cache *c = i < TRIALS ? s->tried[i].cache : s->today.cache;
        if (c)
            cache_add_classes(c, s->settings.classes);
    }
}

static bool is_picked(void *object, void *sample)
{
    const sampled_object *o = object;
    return o->fraction < object_sample_chance(sample, o->largest);
}

static void lower_rate(object_sample *s, double kept_share)
{
    if (s->rate == RATE_ALL) {
        double bytes = 0;
        HASH_EACH (o, &s->objects)
            bytes += o->largest;
        s->mean_size = fmax(1, bytes / (double)s->objects.count);
    }
    s->rate = fmin(s->rate, 1.25) * kept_share;
    HASH_REBUILD(&s->objects, s->objects.slot_count, is_picked, s);
    remake_all(s, s->today.model);
}

/* The most objects that any of the caches holds. */
static size_t most_held(const object_sample *s)
{
    size_t most = s->today.cache ? cache_held_objects(s->today.cache) : s->objects.count;
    for (size_t i = 0; i < TRIALS; i++)
        if (s->tried[i].cache)
            most = MAX(most, cache_held_objects(s->tried[i].cache));
    return most;
}

COMPARATOR(by_time, int64_t, COMPARE(*a, *b));

static bool is_used_since(void *object, void *since_us)
{
    return ((const sampled_object *)object)->used_us > *(const int64_t *)since_us;
}

static void forget_oldest_quarter(object_sample *s)
{
    AUTO_FREE int64_t *times = mem_array(s->objects.count, sizeof *times);
    size_t count = 0;
    HASH_EACH (o, &s->objects)
        times[count++] = o->used_us;
    mem_sort(times, count, sizeof *times, by_time);
    HASH_REBUILD(&s->objects, s->objects.slot_count, is_used_since, &times[count / 4]);
    s->is_young = false;
}

static void measure_eviction_age(object_sample *s)
{
    cache_stats sum = {0};
    for (size_t id = 0; s->today.cache && id < class_table_count(s->settings.classes); id++)
        cache_add_stats(s->today.cache, id, &sum);
    if (sum.evicted_bytes > s->evicted_bytes) {
        double age_s =
            (sum.idle_byte_seconds - s->idle_byte_seconds) / (sum.evicted_bytes - s->evicted_bytes);
        s->eviction_age_s = isinf(s->eviction_age_s) ? age_s : (3 * s->eviction_age_s + age_s) / 4;
        s->evicted_us = s->now_us;
    } else if ((double)(s->now_us - s->evicted_us) > s->eviction_age_s * US_PER_S) {
        s->eviction_age_s = INFINITY;
    }
    s->evicted_bytes = sum.evicted_bytes;
    s->idle_byte_seconds = sum.idle_byte_seconds;
}

/* The requests that it judged since it was last paced, over those that it had time for. */
static double load_of(const object_sample *s)
{
    double judged = (double)(s->judged - s->paced_judged);
    if (s->settings.is_live)
        return judged * US_PER_S / LIVE_PER_S / (double)MAX(1, s->now_us - s->paced_us);
    return s->judged < UNPACED ? 0 : judged / SCAN_SHARE / (s->requests - s->paced_requests);
}

static void pace(object_sample *s)
{
    double load = load_of(s);
    double fewest = s->settings.is_live ? LIVE_FEWEST_OBJECTS : SCAN_FEWEST_OBJECTS;
    double kept_share = fmax(KEPT_SHARE / load, fewest / (double)s->objects.count);
    s->paced_us = s->now_us;
    s->paced_requests = s->requests;
    s->paced_judged = s->judged;
    if (kept_share < KEPT_SHARE) {
        lower_rate(s, kept_share);
    } else if (s->rate < RATE_ALL / 2 && load < 0.25 &&
               s->now_us - s->raised_us > DAY_S * US_PER_S &&
               8 * most_held(s) < s->settings.most_objects) {
        s->rate *= 2;
        s->raised_us = s->now_us;
        s->is_young = false;
        remake_all(s, s->today.model);
    }
}

void object_sample_review(object_sample *s, size_t requests, int64_t now_us)
{
    if (!s->paced_us)
        s->paced_us = s->raised_us = now_us;
    s->requests += (double)requests;
    s->now_us = now_us;
    if (s->judged - s->aged_judged >= AGE_EVERY) {
        s->aged_judged = s->judged;
        measure_eviction_age(s);
    }
    /* Where the caches hold few of the objects, a lower rate would leave them too few to tell. */
    while (s->objects.count > s->settings.most_objects)
        if (3 * most_held(s) < s->settings.most_objects)
            forget_oldest_quarter(s);
        else
            lower_rate(s, KEPT_SHARE);
    if (s->judged - s->paced_judged >= PACE_EVERY)
        pace(s);
}

enum { SAVED_FLOATS = 6 + TRIAL_TTLS + 1 };

static void point_to_floats(sampled_object *o, float *out[SAVED_FLOATS])
{
    float *first[] = {&o->fraction,  &o->size,        &o->largest,
                      &o->fetched_s, &o->versions[0], &o->versions[1]};
    for (size_t i = 0; i < SAVED_FLOATS; i++)
        out[i] = i < COUNT_OF(first) ? first[i] : &o->ages_s[i - COUNT_OF(first)];
}

void object_sample_save(const object_sample *s, record_writer *out)
{
    record_put_real(out, s->rate);
    record_put_real(out, s->mean_size);
    record_put_whole(out, s->is_young);
    record_put_whole(out, s->objects.count);
    HASH_EACH (o, &s->objects) {
        uint64_t marks = o->is_key | o->is_object << 1 | o->is_stored << 2 | o->is_purged << 3;
        record_put_whole(out, o->key);
        record_put_whole(out, (uint64_t)o->used_us);
        record_put_whole(out, marks << 40 | (uint64_t)o->uses << 32 | (uint64_t)o->outdated << 16 |
                                  o->class_id);
        float *floats[SAVED_FLOATS];
        uint32_t words[SAVED_FLOATS];
        point_to_floats(o, floats);
        for (size_t i = 0; i < SAVED_FLOATS; i++) {
            memcpy(&words[i], floats[i], sizeof *words);
            words[i] = htole32(words[i]);
        }
        record_put(out, words, sizeof words);
    }
}

static void load_object(object_sample *s, record_reader *in)
{
    sampled_object o = {record_get_whole(in, UINT64_MAX - 1)};
    o.used_us = (int64_t)record_get_whole(in, LATEST_US);
    uint64_t rest = record_get_whole(in, (UINT64_C(1) << 44) - 1);
    o.class_id = (uint16_t)rest;
    o.outdated = (uint16_t)(rest >> 16);
    o.uses = (uint8_t)(rest >> 32);
    o.is_key = rest >> 40 & 1;
    o.is_object = rest >> 41 & 1;
    o.is_stored = rest >> 42 & 1;
    o.is_purged = rest >> 43 & 1;
    float *floats[SAVED_FLOATS];
    uint32_t words[SAVED_FLOATS] = {0};
    point_to_floats(&o, floats);
    record_get(in, words, sizeof words);
    for (size_t i = 0; i < SAVED_FLOATS; i++) {
        words[i] = le32toh(words[i]);
        memcpy(floats[i], &words[i], sizeof *words);
        in->failed |= !(*floats[i] >= 0 && *floats[i] <= 0x1p52);
    }
    in->failed |= o.class_id >= class_table_count(s->settings.classes) || o.fetched_s > 1e12;
    if (!in->failed)
        *HASH_AT(&s->objects, o.key) = o;
}

void object_sample_load(object_sample *s, record_reader *in)
{
    double rate = record_get_real(in, RATE_ALL), mean_size = record_get_real(in, 0x1p62);
    s->is_young = record_get_whole(in, 1);
    if ((in->failed |= rate < 0x1p-60 || mean_size < 1))
        return;
    s->rate = rate;
    s->mean_size = mean_size;
    for (size_t left = record_get_whole(in, UINT32_MAX); left && !in->failed; left--)
        load_object(s, in);
}
