/* The causes of misses and the effects of some changes, as a model. It fills in each descriptor's
 * miss_tally from a sample of the objects, and scales that to the logged misses.
 *
 * The cache is the one that the miniature caches have. Without those it fits one itself, now and
 * then, and where the log has no cache status it assumes one from the settings. */
#include "core/model/model.h"

#include "core/base/units.h"
#include "core/log/shape.h"
#include "core/model/causes/causes.h"
#include "core/model/causes/live/judge.h"
#include "core/model/causes/live/params.h"
#include "core/model/causes/live/scale.h"
#include "core/model/fit/fit.h"
#include "core/stream/object.h"

enum {
    BYTES_PER_OBJECT = 2048, /* of --memory */
    FEWEST_OBJECTS = 2048,
    MOST_OBJECTS = 1 << 18,
    FIT_RECORDS = 1 << 14,
    FIRST_FIT_REQUESTS = 1000,
    MOST_FIT_STEP = 1 << 24, /* requests */
    FEWEST_REUSES = 100,
    SURVEYED_PER_S = 20,
    MOST_DIRECTORIES = 8,
    LABEL_BYTES = 64 << 10,
};

#define LEAST_AGREEMENT 0.85
#define SURVEYED_SHARE (1.0 / 256) /* of the requests */
#define NOTABLE_TTL_SHARE 0.05

typedef struct {
    uint64_t key; /* the request's */
    uint64_t today, object;
} sampled_variant;

typedef struct {
    volume misses;
    double requests;
} name_count;

typedef struct {
    uint64_t key; /* its class's id times URL_NAME_LIMIT, plus its own */
    name_count count;
} directory_count;

typedef struct {
    class_tally sampled;
    volume uncacheable;
    double untried_requests;
    double ttl_s; /* in the last interval that showed one */
    name_count params[PARAMS_MOST];
} class_state;

typedef struct {
    const profile_settings *settings;
    const class_table *classes;
    known_cache *known;
    uint32_t shards;
    unsigned revision; /* of the known model that is in use */
    bool has_model, has_status, is_logged_key;
    object_sample *sample;
    class_state *by_class;
    size_t class_count;

    param_finder *params;
    miss_tally doubted;
    /* A request's batch comes after its key, so each table is kept until the other is full. */
    HASH_TABLE(sampled_variant) variants[2];
    url_names names;
    HASH_TABLE(directory_count) directories;

    fit_sample *to_fit; /* NULL unless it fits the cache itself */
    double requests, fit_at_requests;
    bool is_fitted;
    cache_model fitted;
} live_causes;

static uint32_t shards_of(const profile_settings *s)
{
    const char *slash = s->shard ? strchr(s->shard, '/') : NULL;
    return slash ? (uint32_t)strtoul(slash + 1, NULL, 10) : 1;
}

static void *create(const model_setup *setup)
{
    const profile_settings *s = setup->settings;
    if (!s->finds_causes)
        return NULL;
    double most = s->exact ? MOST_OBJECTS : fmin(MOST_OBJECTS, s->memory_bytes / BYTES_PER_OBJECT);
    live_causes *m = mem_array(1, sizeof *m);
    m->settings = s;
    m->classes = setup->classes;
    m->known = setup->known;
    m->sample = object_sample_new(
        &(object_sample_settings){setup->classes, (size_t)fmax(FEWEST_OBJECTS, most),
                                  s->model.is_live, s->model.sizes_have_overhead});
    m->shards = shards_of(s);
    m->params = param_finder_new();
    m->names = url_names_new();
    m->fit_at_requests = FIRST_FIT_REQUESTS;
    return m;
}

static void destroy(void *model)
{
    live_causes *m = model;
    object_sample_free(m->sample);
    param_finder_free(m->params);
    fit_sample_free(m->to_fit);
    url_names_clear(&m->names);
    HASH_FREE(&m->variants[0]);
    HASH_FREE(&m->variants[1]);
    HASH_FREE(&m->directories);
    for (size_t id = 0; id < m->class_count; id++)
        free(m->by_class[id].sampled.tally.names);
    MEM_FREE(m->by_class, m->doubted.names, m);
}

static class_state *class_of(live_causes *m, size_t id)
{
    while (m->class_count <= id)
        (void)MEM_PUSH(m->by_class, m->class_count);
    return &m->by_class[id];
}

/* The model */

static void choose_model(live_causes *m, bool has_ttls)
{
    const profile_settings *s = m->settings;
    bool is_learned = m->known->has_model || m->is_fitted;
    cache_model model = m->known->has_model ? m->known->model
                        : m->is_fitted      ? m->fitted
                                            : cache_model_of_server(s->model.server);
    if (!is_learned) {
        model.obeys_logged_ttl = has_ttls;
        model.obeys_purges = true;
        model.idle_expiry_s = s->idle_expiry_s > 0 ? s->idle_expiry_s : model.idle_expiry_s;
    }
    model.cache_bytes = model.cache_bytes > 0 ? model.cache_bytes : s->cache_bytes / m->shards;
    m->revision = m->known->revision;
    m->has_model = true;
    object_sample_use_model(m->sample, &model, is_learned || !m->has_status);
}

/* Returns whether it has a new model. */
static bool fit_by_itself(live_causes *m, const request_batch *batch)
{
    cache_request requests[2 * STREAM_BATCH];
    m->to_fit = m->to_fit ? m->to_fit : fit_sample_new(FIT_RECORDS);
    fit_sample_add(m->to_fit, requests, cache_requests_of(batch, requests));
    if ((m->requests += (double)batch->count) < m->fit_at_requests)
        return false;
    m->fit_at_requests += fmin(MOST_FIT_STEP, (m->requests < FIT_RECORDS ? 1 : 3) * m->requests);
    int named = m->settings->model.server;
    fit_result fit;
    fit_run(m->to_fit, m->classes,
            &(fit_hints){named ? named : m->known->log_server, named != LOG_SERVER_NONE, 0, 1},
            &fit);
    bool is_good = fit.reuses >= FEWEST_REUSES && fit.score.all.total.requests > 0 &&
                   fit_agreement_share(&fit.score.all) >= LEAST_AGREEMENT;
    m->fitted = is_good ? fit.model : m->fitted;
    m->is_fitted |= is_good;
    fit_result_clear(&fit);
    return is_good;
}

/* `flags` are those of all the batch's requests. */
static void review_model(live_causes *m, const request_batch *batch, unsigned flags)
{
    bool has_status = flags & (REQUEST_HIT | REQUEST_MISS), is_new = has_status && !m->has_status;
    bool has_ttls = flags & REQUEST_TTL_KNOWN || m->sample->today.model.obeys_logged_ttl;
    m->has_status |= has_status;
    if (has_status && (m->settings->model.source == MODEL_IDEAL || m->shards > 1))
        is_new |= fit_by_itself(m, batch);
    is_new |= !m->has_status && !m->known->has_model &&
              has_ttls != m->sample->today.model.obeys_logged_ttl;
    if (is_new || !m->has_model || m->revision != m->known->revision)
        choose_model(m, has_ttls);
}

/* Names */

static void count_name(name_count *c, const request *r)
{
    c->requests++;
    if (!(r->flags & REQUEST_HIT))
        volume_add(&c->misses, (volume){1, (double)(int64_t)r->bytes}, 1);
}

static bool names_params(const live_causes *m)
{
    return m->settings->shares_names || m->settings->shares_params;
}

static void add_name(live_causes *m, size_t class_id, miss_name name, name_count count)
{
    name.misses = count.misses;
    name.requests = count.requests;
    if (!names_params(m))
        memset(name.text, 0, sizeof name.text);
    miss_tally_add_name(&class_of(m, class_id)->sampled.tally, &name, 1);
}

/* The counts are by places in the list, so this comes before each change to that. */
static void flush_params(live_causes *m)
{
    size_t count;
    const found_param *list = param_finder_list(m->params, &count);
    for (size_t id = 0; id < m->class_count; id++) {
        for (size_t i = 0; i < count; i++)
            if (m->by_class[id].params[i].requests > 0)
                add_name(m, id, list[i].name, m->by_class[id].params[i]);
        memset(m->by_class[id].params, 0, sizeof m->by_class[id].params);
    }
}

static void judge_params(live_causes *m)
{
    flush_params(m);
    param_finder_judge(m->params, &m->doubted);
}

static bool has_needless_param(const live_causes *m)
{
    size_t count, needless = 0;
    const found_param *list = param_finder_list(m->params, &count);
    for (size_t i = 0; i < count; i++)
        needless += !list[i].is_applied;
    return needless;
}

static void count_directory(live_causes *m, const request *r, span key)
{
    const char *slash = memchr(key.text, '/', key.length);
    if (slash && slash > key.text && slash[-1] == ':' && slash + 2 < span_end(key))
        slash = memchr(slash + 2, '/', (size_t)(span_end(key) - slash - 2)); /* after a scheme */
    if (!slash)
        return;
    span path = span_between(slash, span_end(key));
    const char *mark = memchr(path.text, '?', path.length);
    uint16_t id = url_directory(&m->names, mark ? span_between(slash, mark) : path);
    if (id)
        count_name(&HASH_AT(&m->directories, (uint64_t)r->class_id * URL_NAME_LIMIT + id)->count,
                   r);
}

COMPARATOR(busiest_first, directory_count, DESCENDING(count.requests), ASCENDING(key));

/* A directory that one request names may be one user's. */
static void flush_directories(live_causes *m)
{
    AUTO_FREE directory_count *all = mem_array(m->directories.count, sizeof *all);
    AUTO_FREE size_t *added = mem_array(class_table_count(m->classes), sizeof *added);
    size_t count = 0;
    HASH_EACH (d, &m->directories)
        all[count++] = *d;
    mem_sort(all, count, sizeof *all, busiest_first);
    for (const directory_count *d = all; d < all + count && d->count.requests > 1; d++) {
        char text[NAME_MOST_BYTES + LOG_PADDING] = {0};
        snprintf(text, NAME_MOST_BYTES, "%s",
                 name_table_text(&m->names.directories, d->key % URL_NAME_LIMIT));
        miss_name name = {NAME_OF_DIRECTORY};
        text_clean(name.text, sizeof name.text, text, strlen(text));
        if (strcmp(name.text, text) == 0 && !shape_is_address(span_of(text)) &&
            added[d->key / URL_NAME_LIMIT]++ < MOST_DIRECTORIES)
            add_name(m, d->key / URL_NAME_LIMIT, name, d->count);
    }
    HASH_FREE(&m->directories);
    url_names_clear(&m->names);
    m->names = url_names_new();
}

static void see_key(void *model, request *r, const request_text *text)
{
    live_causes *m = model;
    m->is_logged_key = text->is_logged_key;
    if (m->settings->shares_names)
        count_directory(m, r, text->key);
    if (param_finder_add(m->params, r, text))
        judge_params(m);
    variant_keys keys = param_finder_keys(m->params, r, text->key);
    if (keys.object == r->key)
        return;
    r->flags |= REQUEST_VARIANT;
    for (unsigned bits = keys.params; bits; bits &= bits - 1)
        count_name(&class_of(m, r->class_id)->params[__builtin_ctz(bits)], r);
    double chance = object_sample_chance(m->sample, (double)(int64_t)r->size);
    if (!r->is_partial && fmin(random_fraction(keys.today), random_fraction(keys.object)) >= chance)
        return;
    r->flags |= REQUEST_VARIANT_SAMPLED;
    if (m->variants[0].count > 4 * (size_t)STREAM_BATCH) {
        HASH_FREE(&m->variants[1]);
        m->variants[1] = m->variants[0];
        m->variants[0].untyped = (hash_table){0};
    }
    *HASH_AT(&m->variants[0], r->key) = (sampled_variant){r->key, keys.today, keys.object};
}

/* Requests */

static void add_request(live_causes *m, const request *r, int64_t time_us)
{
    sampled_variant keys = {r->key, r->key, r->key};
    if (r->flags & REQUEST_VARIANT) {
        if (!(r->flags & REQUEST_VARIANT_SAMPLED))
            return;
        const sampled_variant *known = HASH_FIND(&m->variants[0], r->key);
        known = known ? known : HASH_FIND(&m->variants[1], r->key);
        keys = known ? *known : keys;
    }
    judge_request(m->sample, r, time_us, keys.today, keys.object,
                  &m->by_class[r->class_id].sampled);
}

static void add_skipped(live_causes *m, const request *r)
{
    if (r->skip == SKIP_PURGE)
        judge_purge(m->sample, r);
    else if (r->class_id != REQUEST_NO_CLASS &&
             (r->skip == SKIP_NO_STORE || (r->skip == SKIP_BYPASS && r->outcome == OUTCOME_BYPASS)))
        volume_add(&m->by_class[r->class_id].uncacheable, (volume){1, (double)(int64_t)r->bytes},
                   1);
}

/* Writes the places of the requests that may be sampled. `flags` gets those of all of them. */
static size_t pick(const object_sample *s, const request_batch *batch, uint16_t *places,
                   unsigned *flags)
{
    /* In whole numbers, the chance times 2^40: a little more than it, and less than 2^63. */
    double per_byte = 0x1p39 * s->rate / s->mean_size;
    uint64_t least = (uint64_t)(0x1p39 * 1.001 * s->rate) + 1;
    uint64_t step = (uint64_t)fmin(0x1p22, per_byte * 1.001) + 1, most_size = UINT64_C(1) << 40;
    size_t count = 0;
    unsigned all = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const request *r = &batch->requests[i];
        all |= r->flags;
        places[count] = (uint16_t)i;
        count += (r->key >> 24 < least + step * MIN(r->size, most_size)) | (per_byte > 0x1p21) |
                 r->is_partial | r->flags / REQUEST_VARIANT_SAMPLED;
    }
    *flags = all;
    return count;
}

static void add(void *model, request_batch *batch)
{
    live_causes *m = model;
    object_sample *s = m->sample;
    uint16_t places[STREAM_BATCH + 1] = {0};
    unsigned flags;
    size_t count = pick(s, batch, places, &flags), next = 0;
    if (class_table_count(m->classes))
        class_of(m, class_table_count(m->classes) - 1);
    object_sample_add_classes(s);
    review_model(m, batch, flags);
    object_sample_drop_params(s, has_needless_param(m));
    for (size_t i = 0; s->objects.count && i < count; i++)
        HASH_PREFETCH(&s->objects, object_id(&batch->requests[places[i]]));
    for (size_t k = 0; k <= batch->skipped_count; k++) {
        size_t end = k < batch->skipped_count ? batch->skipped_after[k] : batch->count;
        for (; next < count && places[next] < end; next++)
            add_request(m, &batch->requests[places[next]], batch->clock_us[places[next]]);
        if (k < batch->skipped_count)
            add_skipped(m, &batch->skipped[k]);
    }
    for (size_t i = 0; !s->has_trials && i < batch->count; i++)
        m->by_class[batch->requests[i].class_id].untried_requests++;
    if (!batch->count)
        return;
    int64_t now_us = batch->clock_us[batch->count - 1];
    double seconds = m->settings->model.is_live ? (double)(now_us - s->now_us) / US_PER_S : 0;
    param_finder_allow(m->params, SURVEYED_SHARE * (double)batch->count + SURVEYED_PER_S * seconds);
    object_sample_review(s, batch->count, now_us);
}

/* Snapshots */

static double shortest_ttl_s(const ttl_bands *bands)
{
    double all = 0, sum = 0;
    for (size_t i = 0; i < TRIAL_TTLS; i++)
        all += bands->requests[i];
    for (size_t i = 0; i < TRIAL_TTLS; i++)
        if ((sum += bands->requests[i]) > NOTABLE_TTL_SHARE * all)
            return bands->longest_s[i];
    return 0;
}

/* The sample of keys and the sample of objects differ where there are variants, so by chance there
 * may seem to be more new objects than new keys. */
static void settle_variants(volume *causes)
{
    volume *variants = &causes[CAUSE_KEY_VARIANT], *first = &causes[MISS_FIRST_USE];
    volume excess = {fmin(0, variants->requests), fmin(0, variants->bytes)};
    volume_add(first, excess, 1);
    volume_add(variants, excess, -1);
}

static void close_class(const live_causes *m, class_state *c, const snapshot *s, descriptor *d)
{
    miss_tally *t = &c->sampled.tally;
    settle_variants(t->causes);
    t->traffic = d->total;
    volume_add(&t->traffic, c->uncacheable, 1);
    if (d->total.requests > 0)
        t->tried = volume_times(d->total, fmax(0, 1 - c->untried_requests / d->total.requests));
    double largest_bytes = t->cache.largest_bytes, ttl_s = shortest_ttl_s(&c->sampled.ttls);
    c->ttl_s = ttl_s > 0 ? ttl_s : c->ttl_s;
    t->cache = tried_cache_of(&m->sample->today.model);
    t->cache.server = m->settings->model.server ? m->settings->model.server
                      : t->cache.server         ? t->cache.server
                                                : m->known->log_server;
    t->cache.is_logged_key = m->is_logged_key;
    t->cache.ttl_s = c->ttl_s;
    t->cache.largest_bytes = largest_bytes;
    t->cache_byte_seconds = t->cache.cache_bytes * (double)(s->until_us - s->from_us) / US_PER_S *
                            t->tried.requests / fmax(1, s->total.requests);
    t->cache.cache_bytes *= m->shards;
    t->cache.max_keys *= m->shards;
    miss_tally_add(&d->misses, t, 1);
}

static void close_interval(void *model, snapshot *s)
{
    live_causes *m = model;
    judge_params(m);
    flush_directories(m);
    for (size_t id = 0; id < m->class_count; id++) {
        class_state *c = &m->by_class[id];
        descriptor *d = snapshot_find_class(s, class_table_name(m->classes, (uint16_t)id));
        for (; d && m->doubted.name_count; m->doubted.name_count--)
            if (names_params(m))
                add_name(m, id, m->doubted.names[m->doubted.name_count - 1], (name_count){0});
        if (d)
            close_class(m, c, s, d);
        free(c->sampled.tally.names);
        *c = (class_state){.ttl_s = c->ttl_s};
    }
}

static void finish(void *model, snapshot *s, const model_handover *why)
{
    (void)model, (void)why;
    for (size_t i = 0; i < s->class_count; i++)
        if (s->classes[i].misses)
            scale_to_log(s->classes[i].misses, &s->classes[i]);
}

static void save(const void *model, record_writer *out)
{
    const live_causes *m = model;
    AUTO_FREE char *fitted = m->is_fitted ? model_label_text(&(model_label){m->fitted}) : NULL;
    record_put_string(out, fitted ? fitted : "", fitted ? strlen(fitted) : 0);
    record_put_real(out, m->requests);
    param_finder_save(m->params, out);
    object_sample_save(m->sample, out);
}

static void load(void *model, record_reader *in, uint32_t version)
{
    (void)version;
    live_causes *m = model;
    size_t length;
    model_label label = {0};
    AUTO_FREE char *fitted = record_get_string(in, LABEL_BYTES, &length);
    m->is_fitted = model_label_parse(fitted, &label);
    m->fitted = label.model;
    /* A new sample must grow as long as the old one before it can tell as much. */
    m->requests = record_get_real(in, 1e18);
    m->fit_at_requests = m->requests + fmin(MOST_FIT_STEP, fmax(FIRST_FIT_REQUESTS, m->requests));
    param_finder_load(m->params, in);
    object_sample_load(m->sample, in);
}

const model_type causes_model = {
    .name = "causes",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .see_key = see_key,
    .close = close_interval,
    .finish = finish,
    .save = save,
    .load = load,
};
