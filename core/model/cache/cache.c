#include "core/model/cache/policy.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/object.h"

enum { FIRST_SLOTS = 64, LOOK_AHEAD = 16 };

/* Open addressing, with no tombstones. */
typedef struct {
    uint32_t hash, number; /* the key's low bits; 0 in a free slot */
} slot;

typedef struct {
    cache_stats stats;
    double held_bytes;
    double weighted_changes; /* the sum of each change in held_bytes times the requests since the
                                cache filled */
} class_stats;

struct cache {
    cache_view view; /* first, so that a view leads to its cache */
    const candidate *what;
    const policy *policy;
    void *rule_states[CANDIDATE_MOST_RULES];
    uint64_t largest_bytes;
    double idle_expiry_s;
    int64_t now_us;

    slot *slots;
    uint32_t mask, known, object_count, first_free;

    class_stats *classes;
    size_t class_count;
    uint64_t requests_before_full;
};

static void resize(cache *c, size_t slot_count)
{
    slot *old = c->slots;
    size_t old_count = old ? (size_t)c->mask + 1 : 0;
    c->slots = memset(mem_pages(slot_count, sizeof *old), 0, slot_count * sizeof *old);
    c->mask = (uint32_t)(slot_count - 1);
    for (size_t i = 0; i < old_count; i++) {
        uint32_t at = old[i].hash & c->mask;
        while (old[i].number && c->slots[at].number)
            at = (at + 1) & c->mask;
        if (old[i].number)
            c->slots[at] = old[i];
    }
    free(old);
    cache_object *objects = mem_pages(slot_count / 2 + 1, sizeof *objects);
    if (c->view.objects)
        memcpy(objects, c->view.objects, c->object_count * sizeof *objects);
    free(c->view.objects);
    c->view.objects = objects;
}

cache *cache_new(const candidate *what, const cache_settings *settings)
{
    cache *c = mem_array(1, sizeof *c);
    const policy *p = what->policy;
    *c = (cache){{.capacity = (uint64_t)settings->bytes,
                  .random = settings->seed,
                  .state = mem_array(1, p->state_bytes)},
                 what,
                 p,
                 .largest_bytes =
                     (uint64_t)(settings->bytes * (p->largest_share ? p->largest_share : 1)),
                 .idle_expiry_s = settings->idle_expiry_s,
                 .object_count = 1};
    if (p->oversize_flushes && !settings->bypass_oversize)
        c->largest_bytes = UINT64_MAX;
    for (size_t i = 0; i < what->rule_count; i++)
        c->rule_states[i] = mem_array(1, what->rules[i].kind->state_bytes);
    resize(c, FIRST_SLOTS);
    c->view.objects[0] = (cache_object){0};
    return c;
}

void cache_free(cache *c)
{
    for (size_t i = 0; i < c->what->rule_count; i++) {
        if (c->what->rules[i].kind->clear)
            c->what->rules[i].kind->clear(c->rule_states[i]);
        free(c->rule_states[i]);
    }
    if (c->policy->clear)
        c->policy->clear(c->view.state);
    free(c->view.state);
    free(c->view.objects);
    free(c->slots);
    free(c->classes);
    free(c);
}

/* The key's slot, or the free one where it would go. */
static inline slot *find(const cache *c, uint64_t key)
{
    for (uint32_t at = (uint32_t)key & c->mask;; at = (at + 1) & c->mask) {
        slot *s = &c->slots[at];
        if (!s->number || (s->hash == (uint32_t)key && c->view.objects[s->number].key == key))
            return s;
    }
}

static void free_slot(cache *c, const slot *s)
{
    uint32_t hole = (uint32_t)(s - c->slots);
    for (uint32_t at = (hole + 1) & c->mask; c->slots[at].number; at = (at + 1) & c->mask) {
        if (((at - c->slots[at].hash) & c->mask) >= ((at - hole) & c->mask)) {
            c->slots[hole] = c->slots[at];
            hole = at;
        }
    }
    c->slots[hole].number = 0;
}

static inline void add_held_bytes(cache *c, uint16_t class_id, int64_t bytes)
{
    class_stats *a = &c->classes[class_id];
    c->view.held_bytes += (uint64_t)bytes;
    a->held_bytes += (double)bytes;
    if (c->view.has_evicted)
        a->weighted_changes +=
            (double)bytes * (double)(int64_t)(c->view.requests - c->requests_before_full - 1);
}

static inline void leave_queue(cache_view *c, const cache_object *o)
{
    if (o->queue == NO_QUEUE)
        return;
    cache_queue *q = &c->queues[o->queue];
    *(o->newer ? &c->objects[o->newer].older : &q->newest) = o->older;
    *(o->older ? &c->objects[o->older].newer : &q->oldest) = o->newer;
    q->bytes -= o->size;
    if (!o->older) {
        /* Evictions come in the queue's order, so what the next ones will touch is known. */
        const cache *whole = (const cache *)c;
        const cache_object *next = &c->objects[o->newer];
        __builtin_prefetch(&whole->slots[(uint32_t)next->key & whole->mask]);
        __builtin_prefetch(&c->objects[next->newer]);
    }
}

void cache_push(cache_view *c, cache_object *o, unsigned queue)
{
    leave_queue(c, o);
    cache_queue *q = &c->queues[queue];
    o->queue = (uint8_t)queue;
    o->newer = 0;
    o->older = q->newest;
    *(q->newest ? &c->objects[q->newest].newer : &q->oldest) = cache_number(c, o);
    q->newest = cache_number(c, o);
    q->bytes += o->size;
}

static void count_eviction(cache *c, const cache_object *o)
{
    if (!c->view.has_evicted)
        c->requests_before_full = c->view.requests - 1;
    c->view.has_evicted = true;
    cache_stats *stats = &c->classes[o->class_id].stats;
    stats->evicted_bytes += (double)(int64_t)o->size;
    stats->idle_byte_seconds += (double)(int64_t)o->size * (double)(c->now_us - o->used_us) * 1e-6;
    add_held_bytes(c, o->class_id, -(int64_t)o->size);
    c->view.held_objects--;
}

void cache_drop(cache_view *view, cache_object *o)
{
    cache *c = (cache *)view;
    if (!o->is_ghost)
        count_eviction(c, o);
    leave_queue(view, o);
    free_slot(c, find(c, o->key));
    o->older = c->first_free;
    c->first_free = cache_number(view, o);
    c->known--;
}

void cache_evict_to_ghost(cache_view *c, cache_object *o, unsigned queue, double most_bytes)
{
    count_eviction((cache *)c, o);
    o->is_ghost = true;
    cache_push(c, o, queue);
    while ((double)c->queues[queue].bytes > most_bytes)
        cache_drop(c, cache_oldest(c, queue));
}

void cache_push_first(cache_view *c, cache_object *o)
{
    cache_push(c, o, 0);
}

void cache_drop_oldest(cache_view *c)
{
    cache_drop(c, cache_oldest(c, 0));
}

static void make_room(cache *c, uint64_t bytes)
{
    c->view.incoming_bytes = bytes;
    while (c->view.held_objects && c->view.held_bytes + bytes > c->view.capacity)
        c->policy->evict(&c->view);
}

/* A copy that is stale is a miss, and is fetched again in place. */
static void serve_stored(cache *c, cache_object *o, const cache_request *r)
{
    if (object_is_past_ttl(r->flags, r->ttl_s, (double)(c->now_us - o->stored_us) / US_PER_S) ||
        object_is_idle_too_long(c->idle_expiry_s, (double)(c->now_us - o->used_us) / US_PER_S))
        o->stored_us = c->now_us;
    else
        volume_add(&c->classes[r->class_id].stats.hits, (volume){1, (double)(int64_t)r->bytes}, 1);
    o->used_us = c->now_us;
    bool resized = OBJECT_SIZE(r->flags, r->size, o->size) != o->size;
    if (resized) {
        add_held_bytes(c, o->class_id, (int64_t)(r->size - o->size));
        c->view.queues[o->queue].bytes += r->size - o->size;
        o->size = r->size;
    }
    if (c->policy->hit)
        c->policy->hit(&c->view, o);
    if (resized)
        make_room(c, 0);
}

static void store(cache *c, const cache_request *r)
{
    make_room(c, r->size);
    if (c->known == c->mask / 2)
        resize(c, 2 * ((size_t)c->mask + 1));
    uint32_t number = c->first_free ? c->first_free : c->object_count++;
    cache_object *o = &c->view.objects[number];
    c->first_free = c->first_free ? o->older : 0;
    c->known++;
    *find(c, r->key) = (slot){(uint32_t)r->key, number};
    *o = (cache_object){r->key,           r->size, c->now_us, c->now_us, .class_id = r->class_id,
                        .queue = NO_QUEUE};
    add_held_bytes(c, r->class_id, (int64_t)r->size);
    c->view.held_objects++;
    c->policy->insert(&c->view, o);
    make_room(c, 0);
}

static void serve(cache *c, const cache_request *r)
{
    const candidate *what = c->what;
    c->view.requests++;
    c->view.ghost_queue = NO_QUEUE;
    c->now_us = r->time_us;
    volume_add(&c->classes[r->class_id].stats.total, (volume){1, (double)(int64_t)r->bytes}, 1);
    for (size_t i = 0; i < what->rule_count; i++)
        if (what->rules[i].kind->observe)
            what->rules[i].kind->observe(&c->view, r, c->rule_states[i]);

    uint32_t number = find(c, r->key)->number;
    cache_object *o = &c->view.objects[number];
    if (number && !o->is_ghost) {
        serve_stored(c, o, r);
        return;
    }
    if (number) {
        c->view.ghost_queue = o->queue;
        if (c->policy->ghost_hit)
            c->policy->ghost_hit(&c->view, o);
        cache_drop(&c->view, o);
    }
    bool admitted = r->size <= c->largest_bytes;
    for (size_t i = 0; admitted && i < what->rule_count; i++)
        admitted =
            what->rules[i].kind->admits(&c->view, r, what->rules[i].value, c->rule_states[i]);
    if (admitted)
        store(c, r);
}

void cache_run(cache *c, const cache_request *requests, size_t count, size_t class_count)
{
    while (c->class_count < class_count)
        (void)MEM_PUSH(c->classes, c->class_count);
    for (size_t i = 0; i < count; i++) {
        if (i + LOOK_AHEAD < count) {
            __builtin_prefetch(&c->slots[(uint32_t)requests[i + LOOK_AHEAD].key & c->mask]);
            const slot *soon = &c->slots[(uint32_t)requests[i + LOOK_AHEAD / 2].key & c->mask];
            __builtin_prefetch(&c->view.objects[soon->number]);
        }
        serve(c, &requests[i]);
    }
}

void cache_add_stats(const cache *c, size_t class_id, cache_stats *sum)
{
    if (class_id >= c->class_count)
        return;
    const class_stats *a = &c->classes[class_id];
    volume_add(&sum->total, a->stats.total, 1);
    volume_add(&sum->hits, a->stats.hits, 1);
    sum->evicted_bytes += a->stats.evicted_bytes;
    sum->idle_byte_seconds += a->stats.idle_byte_seconds;
    sum->occupancy_bytes +=
        a->held_bytes -
        a->weighted_changes / fmax(1, (double)(c->view.requests - c->requests_before_full));
}
