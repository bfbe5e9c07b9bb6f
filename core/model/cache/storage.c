#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/state.h"
#include "core/stream/object.h"

enum { FIRST_OBJECTS = 32 };

void storage_grow(cache *c)
{
    c->object_room = 2 * c->object_count + FIRST_OBJECTS;
    if (c->object_count < c->settings.most_objects)
        c->object_room = (uint32_t)MIN(c->object_room, c->settings.most_objects);
    cache_object *objects = mem_pages(c->object_room, sizeof *objects);
    objects[0] = (cache_object){0};
    if (c->view.objects)
        memcpy(objects, c->view.objects, c->object_count * sizeof *objects);
    free(c->view.objects);
    c->view.objects = objects;
    HASH_REBUILD(&c->numbers, 2 * (size_t)c->object_room, NULL, NULL);
}

static inline void add_held_bytes(cache *c, uint16_t class_id, int64_t bytes)
{
    class_state *a = &c->classes[class_id];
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
        const cache_object *next = &c->objects[o->newer];
        const cache *whole = (const cache *)c;
        HASH_PREFETCH(&whole->numbers, next->key);
        if (whole->history.entries.slots)
            HASH_PREFETCH(&whole->history.entries, next->key);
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

static void push_oldest(cache_view *c, cache_object *o)
{
    cache_queue *q = &c->queues[o->queue = 0];
    o->newer = q->oldest;
    *(q->oldest ? &c->objects[q->oldest].older : &q->newest) = cache_number(c, o);
    q->oldest = cache_number(c, o);
    q->bytes += o->size;
}

static void remember_cause(cache *c, const cache_object *o, miss_cause cause)
{
    if (c->keeps_history && !o->is_gone)
        history_write(&c->history, o->key)->cause = o->absence == MISS_PURGED ? MISS_PURGED : cause;
}

static void give_up_room(cache *c, const cache_object *o)
{
    add_held_bytes(c, o->class_id, -(int64_t)o->size);
    c->view.held_objects--;
    c->held_keys -= o->weight;
}

static void count_eviction(cache *c, const cache_object *o)
{
    if (!c->view.has_evicted)
        c->requests_before_full = c->view.requests - 1;
    c->view.has_evicted = true;
    cache_stats *stats = &c->classes[o->class_id].stats;
    stats->evicted_bytes += (double)(int64_t)o->size;
    stats->idle_byte_seconds += (double)(int64_t)o->size * (double)(c->now_us - o->used_us) * 1e-6;
    remember_cause(c, o, MISS_CAPACITY);
    give_up_room(c, o);
}

static void remove_key(cache *c, cache_object *o)
{
    if (!o->is_gone)
        HASH_REMOVE(&c->numbers, HASH_FIND(&c->numbers, o->key));
    o->is_gone = true;
}

static void forget(cache *c, cache_object *o)
{
    leave_queue(&c->view, o);
    remove_key(c, o);
    o->older = c->first_free;
    c->first_free = cache_number(&c->view, o);
}

void cache_drop(cache_view *view, cache_object *o)
{
    if (!o->is_ghost)
        count_eviction((cache *)view, o);
    forget((cache *)view, o);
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

static inline void make_room(cache *c, uint64_t bytes, double keys)
{
    double max_keys = c->model->max_keys > 0 ? c->model->max_keys : INFINITY;
    c->view.incoming_bytes = bytes;
    while (c->view.held_objects &&
           (c->view.held_bytes + bytes > c->view.capacity || c->held_keys + keys > max_keys))
        c->policy->evict(&c->view);
}

cache_object *storage_add(cache *c, const cache_request *r, uint64_t room, bool as_oldest)
{
    if (!as_oldest)
        make_room(c, room, r->weight);
    if (!c->first_free && c->object_count == c->object_room)
        storage_grow(c);
    uint32_t number = c->first_free ? c->first_free : c->object_count++;
    cache_object *o = &c->view.objects[number];
    c->first_free = c->first_free ? o->older : 0;
    HASH_AT(&c->numbers, r->key)->index = number;
    *o = (cache_object){r->key,
                        room,
                        r->size,
                        c->now_us,
                        c->now_us,
                        .weight = r->weight,
                        .class_id = r->class_id,
                        .queue = NO_QUEUE};
    add_held_bytes(c, r->class_id, (int64_t)room);
    c->view.held_objects++;
    c->held_keys += o->weight;
    if (as_oldest)
        push_oldest(&c->view, o);
    else
        c->policy->insert(&c->view, o);
    make_room(c, 0, 0);
    return o->is_gone || o->is_ghost ? NULL : o;
}

void storage_fill(cache *c, const cache_request *r, uint64_t room)
{
    cache_request filler = *r;
    filler.key = random_mix(r->key);
    filler.size = (uint64_t)c->model->rewrite_bytes; /* for cache_list() */
    cache_object *o = storage_add(c, &filler, room, false);
    if (o)
        remove_key(c, o);
}

void storage_use(cache *c, cache_object *o, uint64_t room)
{
    bool resized = room != o->size;
    o->used_us = c->now_us;
    if (resized) {
        add_held_bytes(c, o->class_id, (int64_t)(room - o->size));
        c->view.queues[o->queue].bytes += room - o->size;
        o->size = room;
    }
    if (c->policy->hit)
        c->policy->hit(&c->view, o);
    if (resized)
        make_room(c, 0, 0);
}

void storage_discard(cache *c, cache_object *o, miss_cause cause)
{
    if (!c->policy->has_one_queue) {
        o->absence = cause;
        return;
    }
    remember_cause(c, o, cause);
    if (c->model->ring && o->size) {
        remove_key(c, o);
    } else {
        give_up_room(c, o);
        forget(c, o);
    }
}

cache_object *storage_copy_due(const cache *c, heap_entry deadline)
{
    cache_object *o = &c->view.objects[deadline.number];
    bool is_there = !o->is_gone && !o->is_ghost && !o->absence;
    return is_there && (o->key ^ (uint64_t)o->stored_us) == deadline.stamp ? o : NULL;
}

void storage_set_deadline(cache *c, const cache_object *o, double seconds)
{
    if (c->deadlines.count > 2 * c->view.held_objects + FIRST_OBJECTS) {
        heap all = c->deadlines;
        c->deadlines = (heap){0};
        for (size_t i = 0; i < all.count; i++)
            if (storage_copy_due(c, all.entries[i]))
                heap_push(&c->deadlines, all.entries[i]);
        free(all.entries);
    }
    heap_push(&c->deadlines,
              (heap_entry){(double)c->now_us + seconds * US_PER_S, o->key ^ (uint64_t)o->stored_us,
                           cache_number(&c->view, o)});
}

void storage_expire(cache *c)
{
    while (c->deadlines.count && c->deadlines.entries->priority <= (double)c->now_us) {
        cache_object *o = storage_copy_due(c, c->deadlines.entries[0]);
        heap_pop(&c->deadlines);
        if (o)
            storage_discard(c, o, MISS_EXPIRED);
    }
    if (!c->policy->has_one_queue || c->model->ring || c->settings.idle_keeps_room)
        return;
    for (cache_object *o; c->view.held_objects;) {
        o = cache_oldest(&c->view, 0);
        if (!object_is_idle_too_long(c->model->idle_expiry_s,
                                     (double)(c->now_us - o->used_us) / US_PER_S))
            return;
        storage_discard(c, o, MISS_IDLE);
    }
}
