#include "core/model/causes/live/judge.h"

#include "core/base/units.h"
#include "core/model/cache/policy.h"
#include "core/model/causes/causes.h"
#include "core/model/causes/survey.h"
#include "core/stream/object.h"

enum {
    TODAYS_TTL = TRIAL_TTLS,
    SETTLED_USES = 4, /* after which an object is stored under any admission that is tried */
    SIZE_JITTER = 32, /* of a logged size that may count headers */
};

/* A hit that comes within this share of the cache's shortest time limit would hit in every trial.
 */
#define NEEDLESS_GAP 0.02
#define LONGEST_NEEDLESS_GAP_S 60
/* A sampled cache's eviction age is noisy. A miss after this share of it is put down to eviction.
 */
#define LEAST_EVICTED_AGE 0.4

typedef struct {
    object_sample *sample;
    const cache_model *model;
    const request *request;
    class_tally *into;
    sampled_object *object;
    cache_request q;
    volume weight;
    bool is_new, is_logged;
    double gap_s, ttl_s;
} judgement;

/* Finds the object of this key, or adds it. False if it is not sampled. */
static bool find_object(judgement *j, uint64_t key, int64_t time_us)
{
    const request *r = j->request;
    uint64_t id = object_id(&(request){key, .class_id = r->class_id});
    float fraction = (float)random_fraction(key), size = (float)(int64_t)r->size;
    sampled_object *o = j->object = fraction < object_sample_chance(j->sample, size)
                                        ? HASH_AT(&j->sample->objects, id)
                                        : HASH_FIND(&j->sample->objects, id);
    if (!o)
        return false;
    o->fraction = fraction;
    o->class_id = r->class_id;
    o->size = OBJECT_SIZE(r->flags, size, o->size);
    o->largest = fmaxf(o->largest, o->size);
    j->gap_s = (double)MAX(0, time_us - o->used_us) / US_PER_S;
    j->q = (cache_request){id,
                           time_us,
                           (uint64_t)o->size,
                           r->bytes,
                           r->ttl_s,
                           object_sample_weight(j->sample, o),
                           r->class_id,
                           r->flags | (r->is_partial ? REQUEST_PARTIAL : 0),
                           r->outcome};
    j->weight = (volume){j->q.weight, j->q.weight * (double)(int64_t)r->bytes};
    return true;
}

/* Adds what a cache did, times `sign`. A first request that hit found a copy from before the log.
 */
static bool serve(const judgement *j, cache *c, trial_effect *sum, double sign)
{
    bool was_cached = j->is_new && outcome_is_hit(j->q.outcome);
    cache_result result = was_cached ? cache_follow(c, &j->q) : cache_serve(c, &j->q);
    bool missed = result.cause && !was_cached;
    volume_add(&sum->hits, j->weight, -sign * missed);
    sum->origin_bytes += sign * j->q.weight * (double)(int64_t)result.fetched_bytes;
    sum->written_bytes += sign * j->q.weight * (double)(int64_t)result.written_bytes;
    return missed;
}

/* Returns whether today's cache missed. */
static bool try_caches(const judgement *j)
{
    const object_sample *s = j->sample;
    miss_tally *t = &j->into->tally;
    trial_effect today = {0};
    bool missed = j->is_new && !outcome_is_hit(j->q.outcome);
    if (s->today.cache)
        missed = serve(j, s->today.cache, &today, 1);
    else if (missed)
        today.written_bytes = j->q.weight * (double)j->object->size;
    if (!s->has_trials)
        return missed;
    volume_add(&t->model_misses, j->weight, missed);
    t->written_bytes += today.written_bytes;
    for (size_t i = 0; s->today.cache && i < TRIALS; i++) {
        if (!s->tried[i].cache)
            continue;
        trial_effect_add(&t->trials[i], &today, -1);
        if (trials[i].kind != TRIAL_DROP_PARAMS)
            serve(j, s->tried[i].cache, &t->trials[i], 1);
    }
    return missed;
}

static bool is_idle(const judgement *j)
{
    return object_is_idle_too_long(j->model->idle_expiry_s, j->gap_s);
}

/* The time that the cache's policy counts against the object. */
static double queued_s(const judgement *j)
{
    return j->gap_s + (j->model->eviction.policy == &fifo_policy ? j->object->fetched_s : 0);
}

static bool is_too_large(const judgement *j)
{
    double size = j->object->size;
    return (j->model->max_object_bytes > 0 && size > j->model->max_object_bytes) ||
           (j->model->cache_bytes > 0 && size > j->model->cache_bytes);
}

static bool is_unstorable(const judgement *j)
{
    return cache_model_forbids_storing(j->model, j->q.flags, j->ttl_s) ||
           (j->request->is_partial && !j->model->stores_ranges);
}

/* Whether the copy was past its TTL when it was asked for, or was dropped for that. */
static bool is_expired(const judgement *j)
{
    const sampled_object *o = j->object;
    double left_s = j->ttl_s + j->model->grace_s - o->fetched_s, idle_s = j->model->idle_expiry_s;
    double held_s = j->model->drops_stale ? left_s : j->gap_s;
    return o->is_stored && j->gap_s >= left_s - 1 && held_s < j->sample->eviction_age_s &&
           !object_is_idle_too_long(idle_s, held_s);
}

/* Of a request that missed, whose key has been asked for before. */
static unsigned cause_of(const judgement *j, bool model_missed)
{
    const sampled_object *o = j->object;
    double age_s = j->sample->eviction_age_s;
    if (o->is_purged)
        return MISS_PURGED;
    if (is_too_large(j))
        return MISS_TOO_LARGE;
    if (is_expired(j))
        return MISS_EXPIRED;
    if (cache_model_forbids_storing(j->model, j->q.flags, j->ttl_s) || (!o->is_stored && !o->uses))
        return MISS_UNCACHEABLE;
    if (is_idle(j) && age_s > 0.9 * j->model->idle_expiry_s)
        return MISS_IDLE;
    if (!o->is_stored && j->gap_s < age_s)
        return MISS_ADMISSION;
    bool can_evict = j->model->cache_bytes + j->model->max_keys > 0;
    return can_evict && (model_missed || queued_s(j) > LEAST_EVICTED_AGE * age_s)
               ? MISS_CAPACITY
               : CAUSE_UNEXPLAINED;
}

/* Two versions are kept, as an object may be sent both plain and compressed. */
static bool has_changed(const judgement *j)
{
    const request *r = j->request;
    float *versions = j->object->versions, size = (float)(int64_t)request_shown_size(r);
    float jitter = r->flags & REQUEST_SIZE_KNOWN ? 0 : SIZE_JITTER;
    if (size == 0 || fabsf(versions[0] - size) <= jitter || fabsf(versions[1] - size) <= jitter)
        return false;
    versions[1] = versions[0];
    versions[0] = size;
    return versions[1] > 0 && !outcome_is_hit(r->outcome);
}

/* What the request does under one TTL, against a hit. The cache has a copy. */
static trial_effect try_ttl(const judgement *j, size_t column, double ttl_s)
{
    sampled_object *o = j->object;
    double overdue_s = (o->ages_s[column] += (float)j->gap_s) - ttl_s;
    if (overdue_s < 0)
        return (trial_effect){.outdated_hits = (o->outdated >> column & 1) * j->weight.requests};
    o->ages_s[column] = 0;
    o->outdated &= ~(1u << column);
    double refetched = 1 - j->model->unchanged_share, bytes = refetched * j->q.weight * o->size;
    return (trial_effect){volume_times(j->weight, overdue_s < j->model->grace_s ? 0 : -refetched),
                          bytes, bytes};
}

/* A longer TTL is taken to leave the same objects in the cache. */
static void try_ttls(const judgement *j, unsigned cause)
{
    sampled_object *o = j->object;
    bool has_ttl = j->ttl_s > 0 && isfinite(j->ttl_s) && j->sample->has_trials;
    bool has_copy = !cause || (cause == MISS_EXPIRED && !j->is_new && !is_idle(j) &&
                               (!j->model->drops_stale || j->gap_s < j->sample->eviction_age_s));
    o->outdated = has_changed(j) ? UINT16_MAX : o->outdated;
    if (!has_copy || !has_ttl || j->is_new) {
        for (size_t i = 0; i <= TRIAL_TTLS; i++)
            o->ages_s[i] = o->fetched_s;
        o->outdated = 0;
        return;
    }
    trial_effect today = try_ttl(j, TODAYS_TTL, j->ttl_s);
    bool is_banded = false;
    for (size_t i = 0; i < TRIAL_TTLS; i++) {
        double ttl_s = trials[TRIAL_FIRST_TTL + i].value;
        if (ttl_s < j->ttl_s + 1.5) {
            o->ages_s[i] = o->ages_s[TODAYS_TTL];
            continue;
        }
        trial_effect longer = try_ttl(j, i, ttl_s),
                     *sum = &j->into->tally.trials[TRIAL_FIRST_TTL + i];
        trial_effect_add(sum, &longer, 1);
        trial_effect_add(sum, &today, -1);
        if (!is_banded && (is_banded = true)) {
            j->into->ttls.requests[i] += j->weight.requests;
            j->into->ttls.longest_s[i] = fmax(j->into->ttls.longest_s[i], j->ttl_s);
        }
    }
}

/* Notes what the server now has of the object. */
static void follow_server(const judgement *j, unsigned cause)
{
    sampled_object *o = j->object;
    bool is_fetched = cause || j->is_new || (j->q.outcome != OUTCOME_HIT && j->is_logged);
    o->fetched_s = is_fetched ? 0 : o->fetched_s + (float)j->gap_s;
    o->is_purged = false;
    bool keeps_uses = !cause || cause == MISS_ADMISSION || j->model->use_counting == USES_FOREVER ||
                      (cause == MISS_EXPIRED && !j->model->drops_stale) ||
                      (!o->is_stored && j->model->use_counting != USES_IN_QUEUE && !is_idle(j));
    bool may_store = !cause || (!is_unstorable(j) && !is_too_large(j));
    o->uses = (uint8_t)MIN((keeps_uses ? o->uses : 0) + may_store, UINT8_MAX);
    o->is_stored = !cause || o->uses >= j->model->min_uses;
}

static void judge_key(judgement *j)
{
    miss_tally *t = &j->into->tally;
    j->is_new = !j->object->is_key;
    j->object->is_key = true;
    bool model_missed = try_caches(j);
    bool missed = j->is_logged ? outcome_is_miss(j->q.outcome) : model_missed;
    unsigned cause = !missed                           ? MISS_NONE
                     : j->q.outcome == OUTCOME_EXPIRED ? MISS_EXPIRED
                     : j->is_new                       ? CAUSE_KEY_VARIANT
                                                       : cause_of(j, model_missed);
    volume_add(&t->causes[cause], j->weight, missed);
    volume_add(&t->tried_misses, j->weight, missed && j->sample->has_trials);
    if (cause == MISS_TOO_LARGE)
        t->cache.largest_bytes = fmax(t->cache.largest_bytes, j->object->size);
    follow_server(j, cause);
    try_ttls(j, cause);
}

/* Every new key that missed has been counted as a variant. This takes back the new objects. */
static void judge_object(judgement *j, bool is_variant)
{
    miss_tally *t = &j->into->tally;
    j->is_new = !j->object->is_object;
    j->object->is_object = true;
    if (j->is_new && !outcome_is_hit(j->q.outcome) && j->q.outcome != OUTCOME_EXPIRED) {
        volume_add(&t->causes[CAUSE_KEY_VARIANT], j->weight, -1);
        volume_add(&t->causes[MISS_FIRST_USE], j->weight, 1);
        volume_add(&t->tried_first_uses, j->weight, j->sample->has_trials);
    } else if (j->is_new && j->sample->is_young && !is_variant) {
        volume_add(&t->warm_hits, j->weight, 1);
    }
    if (j->sample->tried[0].cache)
        serve(j, j->sample->tried[0].cache, &t->trials[0], 1);
    if (!j->object->is_key)
        j->object->uses += j->object->uses < UINT8_MAX;
}

static bool is_needless(const judgement *j)
{
    const sampled_object *o = j->object;
    double idle_s = j->model->idle_expiry_s > 0 ? j->model->idle_expiry_s : INFINITY;
    double limit_s = fmin(fmin(j->ttl_s, idle_s), j->sample->eviction_age_s);
    return o->uses >= SETTLED_USES && o->is_key && o->is_stored && !o->is_purged &&
           j->q.outcome <= OUTCOME_HIT &&
           j->gap_s < fmin(LONGEST_NEEDLESS_GAP_S, NEEDLESS_GAP * limit_s);
}

void judge_request(object_sample *s, const request *r, int64_t time_us, uint64_t today,
                   uint64_t object, class_tally *into)
{
    const cache_model *m = &s->today.model;
    const cache_class_ttl *row =
        m->class_ttl_count
            ? cache_model_class_ttl(m, class_table_name(s->settings.classes, r->class_id))
            : NULL;
    judgement j = {s,
                   m,
                   r,
                   into,
                   .is_logged = r->flags & (REQUEST_HIT | REQUEST_MISS),
                   .ttl_s = cache_model_ttl_s(m, row, r->flags, r->ttl_s)};
    bool has_key = find_object(&j, today, time_us);
    if (has_key && object == today && is_needless(&j))
        return;
    if (has_key) {
        judge_key(&j);
        j.object->used_us = time_us;
    }
    bool has_object = object == today ? has_key : find_object(&j, object, time_us);
    if (has_object) {
        judge_object(&j, object != r->key);
        /* Where it is a key too, its times are those of that key. */
        j.object->used_us = j.object->is_key ? j.object->used_us : time_us;
    }
    s->judged += has_key || has_object;
}

void judge_purge(object_sample *s, const request *purge)
{
    cache_request q = {purge->key, .class_id = REQUEST_NO_CLASS, .is_purge = true};
    for (size_t id = 0; id < class_table_count(s->settings.classes); id++) {
        sampled_object *o = HASH_FIND(&s->objects, cache_purged_id(&q, id));
        if (!o)
            continue;
        o->is_purged |= o->is_stored;
        for (size_t i = 0; i <= TRIALS; i++) {
            cache *c = i < TRIALS ? s->tried[i].cache : s->today.cache;
            if (c)
                cache_serve(c, &q);
        }
    }
}
