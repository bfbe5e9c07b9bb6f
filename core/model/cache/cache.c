#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/state.h"
#include "core/stream/object.h"

enum { LOOK_AHEAD = 16 };

cache *cache_new(const cache_model *model, const cache_settings *settings)
{
    static const cache_model ram_model = {.eviction.policy = &lru_policy};
    const policy *p = model->eviction.policy;
    double bytes = settings->bytes > 0 ? settings->bytes : model->cache_bytes;
    bytes = bytes > 0 ? bytes : NO_LIMIT_BYTES;
    cache *c = mem_array(1, sizeof *c);
    *c = (cache){{(uint64_t)bytes, .random = settings->seed, .state = mem_array(1, p->state_bytes)},
                 model,
                 p,
                 *settings,
                 .largest_room = (uint64_t)(bytes * (p->largest_share ? p->largest_share : 1)),
                 .object_count = 1,
                 .history.most_keys = settings->history_keys};
    if (p == &lru_policy && settings->oversize_flushes)
        c->largest_room = UINT64_MAX;
    c->counts_in_history =
        model->min_uses > 1 && (model->use_counting != USES_IN_QUEUE || !p->has_one_queue);
    c->keeps_history = c->counts_in_history || settings->history_keys;
    for (size_t i = 0; i < model->eviction.rule_count; i++)
        c->rule_states[i] = mem_array(1, model->eviction.rules[i].kind->state_bytes);
    if (model->ram_bytes > 0)
        c->ram = cache_new(&ram_model, &(cache_settings){model->ram_bytes});
    storage_grow(c);
    return c;
}

void cache_free(cache *c)
{
    if (!c)
        return;
    const candidate *eviction = &c->model->eviction;
    for (size_t i = 0; i < eviction->rule_count; i++) {
        if (eviction->rules[i].kind->clear)
            eviction->rules[i].kind->clear(c->rule_states[i]);
        free(c->rule_states[i]);
    }
    if (c->policy->clear)
        c->policy->clear(c->view.state);
    cache_free(c->ram);
    HASH_FREE(&c->numbers);
    HASH_FREE(&c->history.entries);
    free(c->deadlines.entries);
    free(c->view.state);
    free(c->view.objects);
    free(c->classes);
    free(c);
}

void cache_add_classes(cache *c, const class_table *classes)
{
    while (c->class_count < class_table_count(classes)) {
        const char *name = class_table_name(classes, (uint16_t)c->class_count);
        MEM_PUSH(c->classes, c->class_count)->ttl = cache_model_class_ttl(c->model, name);
    }
    if (c->ram)
        cache_add_classes(c->ram, classes);
}

static double seconds_since(const cache *c, int64_t time_us)
{
    return (double)(c->now_us - time_us) / US_PER_S;
}

static inline double ttl_of(const cache *c, const cache_request *r)
{
    return cache_model_ttl_s(c->model, c->classes[r->class_id].ttl, r->flags, r->ttl_s);
}

/* Whether the origin would say that a stale copy is still good. */
static bool is_unchanged(const cache *c, const cache_object *o, const cache_request *r)
{
    uint64_t chance = random_mix(r->key + (uint64_t)r->time_us);
    return random_fraction(chance) < c->model->unchanged_share &&
           OBJECT_SIZE(r->flags, r->size, o->body_bytes) == o->body_bytes;
}

/* What the model does with a request, given its object or NULL. It changes nothing. */
static inline cache_result predict(const cache *c, const cache_object *o, const cache_request *r)
{
    if (!o) {
        const history_entry *past = HASH_FIND(&c->history.entries, r->key);
        return (cache_result){OUTCOME_MISS, past && past->cause ? past->cause : MISS_FIRST_USE};
    }
    if (o->absence)
        return (cache_result){OUTCOME_MISS, o->absence};
    if (object_is_idle_too_long(c->model->idle_expiry_s, seconds_since(c, o->used_us)))
        return (cache_result){OUTCOME_MISS, MISS_IDLE};
    double overdue_s = seconds_since(c, o->stored_us) - ttl_of(c, r);
    if (overdue_s < c->model->grace_s)
        return (cache_result){overdue_s < 0 ? OUTCOME_HIT : OUTCOME_STALE};
    return is_unchanged(c, o, r) ? (cache_result){OUTCOME_REVALIDATED}
                                 : (cache_result){OUTCOME_EXPIRED, MISS_EXPIRED};
}

static void set_deadline(cache *c, const cache_object *o, const cache_request *r)
{
    if (c->model->drops_stale && o && isfinite(ttl_of(c, r)))
        storage_set_deadline(c, o, ttl_of(c, r) + c->model->grace_s);
}

static void refresh(cache *c, cache_object *o, const cache_request *r)
{
    o->stored_us = c->now_us;
    o->absence = MISS_NONE;
    set_deadline(c, o, r);
}

static void store(cache *c, const cache_request *r, bool as_oldest)
{
    if (c->counts_in_history)
        history_write_size(&c->history, r->key, r->size)->uses =
            c->model->use_counting == USES_FOREVER ? CACHE_MOST_MIN_USES : 0;
    set_deadline(
        c, storage_add(c, r, storage_weighted(storage_room(c, r->size), r->weight), as_oldest), r);
}

static inline void use(cache *holder, cache_object *o, const cache_request *r)
{
    uint64_t size = OBJECT_SIZE(r->flags, r->size, o->body_bytes);
    uint64_t room =
        size == o->body_bytes ? o->size : storage_weighted(storage_room(holder, size), o->weight);
    o->body_bytes = size;
    storage_use(holder, o, room);
}

/* Counts a use of an object that is not stored. `bare_key` is its key in the queue, or NULL. */
static unsigned count_use(cache *c, const cache_object *bare_key, const cache_request *r)
{
    if (!c->counts_in_history)
        return bare_key ? bare_key->uses + 1u : 1;
    history_entry *past = history_write_size(&c->history, r->key, r->size);
    if (c->model->use_counting != USES_FOREVER &&
        object_is_idle_too_long(c->model->idle_expiry_s, seconds_since(c, past->used_us)))
        past->uses = 0;
    past->used_us = c->now_us;
    return past->uses += past->uses < CACHE_MOST_MIN_USES;
}

/* Why the object can never be stored from this request, or MISS_NONE. */
static miss_cause obstacle(const cache *c, const cache_request *r)
{
    const cache_model *m = c->model;
    if ((r->flags & REQUEST_PARTIAL && !m->stores_ranges) ||
        cache_model_forbids_storing(m, r->flags, ttl_of(c, r)))
        return MISS_UNCACHEABLE;
    bool too_large = storage_room(c, r->size) > c->largest_room ||
                     (m->max_object_bytes > 0 && (double)r->size > m->max_object_bytes);
    return too_large ? MISS_TOO_LARGE : MISS_NONE;
}

static bool rules_admit(cache *c, const cache_request *r)
{
    const candidate *what = &c->model->eviction;
    for (size_t i = 0; i < what->rule_count; i++)
        if (!what->rules[i].kind->admits(&c->view, r, what->rules[i].value, c->rule_states[i]))
            return false;
    return true;
}

static void keep_key(cache *c, cache_object *bare_key, const cache_request *r, unsigned uses)
{
    cache_object *o = bare_key ? bare_key : storage_add(c, r, 0, false);
    if (!o)
        return;
    o->absence = MISS_ADMISSION;
    o->uses = (uint8_t)fmin(uses, CACHE_MOST_MIN_USES - 1);
    if (bare_key)
        storage_use(c, o, 0);
}

/* Fetches an object that is not stored, and stores it if the model does. */
static bool admit(cache *c, cache_object *bare_key, const cache_request *r)
{
    miss_cause refusal = obstacle(c, r);
    unsigned uses = refusal ? 0 : count_use(c, bare_key, r);
    if (!refusal && (uses < c->model->min_uses || !rules_admit(c, r)))
        refusal = MISS_ADMISSION;
    if (!refusal) {
        if (bare_key)
            storage_discard(c, bare_key, MISS_ADMISSION);
        store(c, r, false);
    } else if (refusal == MISS_ADMISSION && c->model->min_uses > 1 && !c->counts_in_history) {
        keep_key(c, bare_key, r, uses);
    } else if (c->keeps_history) {
        history_write(&c->history, r->key)->cause = refusal;
    }
    return !refusal;
}

/* Fetches an object of which the disk has a copy that cannot be served, and replaces that. */
static bool replace(cache *c, cache_object *o, const cache_request *r)
{
    if (r->flags & REQUEST_PARTIAL && !c->model->stores_ranges)
        return false;
    if (c->model->ring) {
        storage_discard(c, o, MISS_EXPIRED);
        store(c, r, false);
    } else {
        refresh(c, o, r);
        use(c, o, r);
    }
    return true;
}

static bool is_bare_key(const cache_object *o)
{
    return o && o->absence == MISS_ADMISSION;
}

static void drop_from_ram(cache *c, uint64_t key)
{
    cache_object *o = c->ram ? storage_find(c->ram, key) : NULL;
    if (o)
        storage_discard(c->ram, o, MISS_NONE);
}

/* `o` is the disk's object, or NULL. */
static void fetch(cache *c, cache_object *o, const cache_request *r, cache_result *result)
{
    drop_from_ram(c, r->key);
    bool stored = o && !is_bare_key(o) ? replace(c, o, r) : admit(c, o, r);
    result->fetched_bytes = stored || !(r->flags & REQUEST_PARTIAL) ? r->size : r->bytes;
    result->written_bytes = stored ? storage_room(c, r->size) : 0;
}

static void rewrite(cache *c, cache_object *on_disk, const cache_request *r, cache_result *result)
{
    drop_from_ram(c, r->key);
    if ((double)r->size <= c->model->rewrite_bytes) {
        storage_discard(c, on_disk, MISS_EXPIRED);
        store(c, r, false);
        result->written_bytes = storage_room(c, r->size);
    } else {
        refresh(c, on_disk, r);
        use(c, on_disk, r);
        result->written_bytes = (uint64_t)c->model->rewrite_bytes;
        storage_fill(c, r, storage_weighted(result->written_bytes, r->weight));
    }
}

/* Serves a copy. The RAM cache takes it if it has not yet. Either of the two may be NULL. */
static inline void hit(cache *c, cache_object *on_disk, cache_object *in_ram,
                       const cache_request *r)
{
    if (in_ram) {
        use(c->ram, in_ram, r);
    } else if (c->ram && r->size <= c->ram->largest_room) {
        in_ram = storage_add(c->ram, r, storage_weighted(r->size, r->weight), false);
        if (in_ram)
            in_ram->stored_us = on_disk->stored_us;
    }
    if (on_disk)
        use(c, on_disk, r);
}

/* The object, once what the policy only remembers of it and what has been idle for too long are out
 * of the way. */
static inline cache_object *look_up(cache *c, const cache_request *r)
{
    cache_object *o = storage_find(c, r->key);
    c->view.ghost_queue = o && o->is_ghost ? o->queue : NO_QUEUE;
    if (o && o->is_ghost) {
        if (c->policy->ghost_hit)
            c->policy->ghost_hit(&c->view, o);
        cache_drop(&c->view, o);
        return NULL;
    }
    if (o && c->policy->has_one_queue && !c->settings.idle_keeps_room &&
        object_is_idle_too_long(c->model->idle_expiry_s, seconds_since(c, o->used_us))) {
        storage_discard(c, o, MISS_IDLE);
        return NULL;
    }
    return o;
}

static void purge(cache *c, const cache_request *r)
{
    for (size_t id = 0; id < c->class_count; id++) {
        uint64_t object = cache_purged_id(r, id);
        cache_object *o = storage_find(c, object);
        if (o && !o->is_ghost && !o->absence)
            storage_discard(c, o, MISS_PURGED);
        drop_from_ram(c, object);
    }
}

static inline void start_request(cache *c, const cache_request *r)
{
    const candidate *what = &c->model->eviction;
    c->view.requests++;
    c->now_us = r->time_us;
    if (c->ram)
        c->ram->now_us = r->time_us;
    if (c->deadlines.count || c->model->idle_expiry_s > 0)
        storage_expire(c);
    for (size_t i = 0; i < what->rule_count; i++)
        if (what->rules[i].kind->observe)
            what->rules[i].kind->observe(&c->view, r, c->rule_states[i]);
}

static inline void count(cache *c, const cache_request *r, const cache_result *result)
{
    cache_stats *stats = &c->classes[r->class_id].stats;
    volume sent = {1, (double)(int64_t)r->bytes};
    volume_add(&stats->total, sent, r->weight);
    volume_add(result->cause ? &stats->misses[result->cause] : &stats->hits, sent, r->weight);
    stats->fetched_bytes += r->weight * (double)(int64_t)result->fetched_bytes;
    stats->written_bytes += r->weight * (double)(int64_t)result->written_bytes;
}

/* The outcome to act on, for a cache that follows the log. A server may log a stale copy as a plain
 * hit, and an expired one as a plain miss, so the model's finer outcome stands if it agrees. */
static unsigned outcome_to_follow(const cache_request *r, const cache_result *predicted)
{
    bool agrees = r->outcome == (predicted->cause ? OUTCOME_MISS : OUTCOME_HIT);
    bool is_logged = outcome_is_hit(r->outcome) || outcome_is_miss(r->outcome);
    return agrees || !is_logged ? predicted->outcome : r->outcome;
}

/* Stores an object that the server had and the model did not. FIFO stored it before all the rest.
 */
static void adopt(cache *c, cache_object *o, const cache_request *r)
{
    if (o && c->policy->has_one_queue)
        storage_discard(c, o, MISS_NONE);
    if (o && !c->policy->has_one_queue)
        replace(c, o, r);
    else if (storage_room(c, r->size) <= c->largest_room)
        store(c, r, c->policy == &fifo_policy);
}

static inline __attribute__((always_inline)) cache_result serve(cache *c, const cache_request *r,
                                                                bool follows)
{
    if (r->is_purge) {
        if (c->model->obeys_purges)
            purge(c, r);
        return (cache_result){OUTCOME_NOT_LOGGED};
    }
    start_request(c, r);
    cache_object *o = look_up(c, r), *in_ram = c->ram ? storage_find(c->ram, r->key) : NULL;
    cache_object *on_disk = o && !o->absence ? o : NULL, *copy = on_disk ? on_disk : in_ram;
    cache_result result = predict(c, copy ? copy : o, r);
    unsigned outcome = follows ? outcome_to_follow(r, &result) : result.outcome;
    if (outcome_is_miss(outcome)) {
        bool was_evicted = follows && on_disk && outcome == OUTCOME_MISS && !result.cause;
        if (was_evicted && c->policy->has_one_queue) {
            storage_discard(c, o, MISS_CAPACITY);
            o = NULL;
        }
        fetch(c, o, r, &result);
    } else if (!copy) {
        adopt(c, o, r);
    } else if (outcome == OUTCOME_STALE && !is_unchanged(c, copy, r)) {
        fetch(c, o, r, &result);
    } else if (on_disk && cache_model_rewrites(c->model, outcome)) {
        rewrite(c, on_disk, r, &result);
    } else {
        if (outcome != OUTCOME_HIT && on_disk)
            refresh(c, on_disk, r);
        if (outcome != OUTCOME_HIT && in_ram)
            in_ram->stored_us = c->now_us;
        hit(c, on_disk, in_ram, r);
    }
    count(c, r, &result);
    return result;
}

cache_result cache_serve(cache *c, const cache_request *r)
{
    return serve(c, r, false);
}

cache_result cache_follow(cache *c, const cache_request *r)
{
    return serve(c, r, true);
}

static inline void prefetch_slots(const cache *c, uint64_t key)
{
    HASH_PREFETCH(&c->numbers, key);
    if (c->history.entries.slots)
        HASH_PREFETCH(&c->history.entries, key);
}

void cache_prefetch_first(const cache *c, const cache_request *requests, size_t count)
{
    for (size_t i = 0; i < MIN(count, (size_t)LOOK_AHEAD); i++)
        prefetch_slots(c, requests[i].key);
    for (size_t i = 0; i < MIN(count, (size_t)LOOK_AHEAD / 2); i++)
        __builtin_prefetch(storage_find(c, requests[i].key));
}

void cache_prefetch(const cache *c, const cache_request *next, size_t count)
{
    if (count > LOOK_AHEAD)
        prefetch_slots(c, next[LOOK_AHEAD].key);
    if (count > LOOK_AHEAD / 2)
        __builtin_prefetch(storage_find(c, next[LOOK_AHEAD / 2].key));
}

void cache_run(cache *c, const cache_request *requests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        cache_prefetch(c, requests + i, count - i);
        serve(c, &requests[i], false);
    }
}

void cache_add_stats(const cache *c, size_t class_id, cache_stats *sum)
{
    if (class_id >= c->class_count)
        return;
    const class_state *a = &c->classes[class_id];
    volume_add(&sum->total, a->stats.total, 1);
    volume_add(&sum->hits, a->stats.hits, 1);
    for (size_t cause = 0; cause < MISS_CAUSES; cause++)
        volume_add(&sum->misses[cause], a->stats.misses[cause], 1);
    sum->fetched_bytes += a->stats.fetched_bytes;
    sum->written_bytes += a->stats.written_bytes;
    sum->evicted_bytes += a->stats.evicted_bytes;
    sum->idle_byte_seconds += a->stats.idle_byte_seconds;
    sum->occupancy_bytes +=
        a->held_bytes -
        a->weighted_changes / fmax(1, (double)(c->view.requests - c->requests_before_full));
}

void cache_reset_stats(cache *c)
{
    for (size_t id = 0; id < c->class_count; id++) {
        c->classes[id].stats = (cache_stats){0};
        c->classes[id].weighted_changes = 0;
    }
    c->requests_before_full = c->view.requests;
}

bool cache_has_filled(const cache *c)
{
    return c->view.has_evicted;
}
