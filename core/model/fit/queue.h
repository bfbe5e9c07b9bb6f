/* A cache's queue at every size at once. Objects enter at the newest end and leave from anywhere,
 * and a cache holds those whose depth is within its size.
 *
 * An object's depth is what has entered since it did, less what has left of that, which a Fenwick
 * tree gives. The bytes of an object that leaves stay as a hole until new objects fill it, newest
 * hole first: a cache that has evicted an object does not get it back when another one expires. */
#pragma once

#include "core/base/mem.h"
#include "core/model/cache/heap.h"

typedef struct {
    double bytes, keys;
} queue_amount;

/* Starts zeroed. */
typedef struct {
    queue_amount entered, left;
    queue_amount *left_by_place; /* the tree, from 1 */
    uint32_t places, most_places;
    heap holes; /* the `number` of each is its place, and the `stamp` its bytes */
} queue;

/* Starts zeroed. */
typedef struct {
    queue_amount entered_before;
    float bytes, keys;
    uint32_t place; /* 0 if it is not in the queue */
} queue_entry;

static inline void queue_clear(queue *q)
{
    MEM_FREE(q->left_by_place, q->holes.entries);
    *q = (queue){0};
}

/* Empties it, for at most this many entries from now on. */
static inline void queue_reset(queue *q, size_t most_places)
{
    queue_clear(q);
    q->left_by_place = mem_array(most_places + 1, sizeof *q->left_by_place);
    q->most_places = (uint32_t)most_places;
}

static inline void queue_take_out(queue *q, size_t place, double bytes, double keys)
{
    for (size_t i = place; i && i <= q->most_places; i += i & -i) {
        q->left_by_place[i].bytes += bytes;
        q->left_by_place[i].keys += keys;
    }
    q->left.bytes += bytes;
    q->left.keys += keys;
}

/* Takes the entry out. As much of its room as `reused_bytes` is filled at once. */
static inline void queue_vacate(queue *q, queue_entry *e, double reused_bytes)
{
    queue_take_out(q, e->place, reused_bytes, e->keys);
    if (e->bytes > reused_bytes)
        heap_push(&q->holes,
                  (heap_entry){-(double)e->place, (uint64_t)(e->bytes - reused_bytes), e->place});
    *e = (queue_entry){0};
}

static inline void queue_leave(queue *q, queue_entry *e)
{
    queue_vacate(q, e, 0);
}

/* Puts the entry at the newest end, whether or not it was in the queue. */
static inline void queue_enter(queue *q, queue_entry *e, double bytes, float keys)
{
    float room = (float)(int64_t)MIN(bytes, 0x1p60);
    bool is_newest_hole = !q->holes.count || q->holes.entries->number < e->place;
    double reused = is_newest_hole ? MIN(room, e->bytes) : 0;
    queue_vacate(q, e, reused);
    for (uint64_t wanted = (uint64_t)(room - reused); wanted && q->holes.count;) {
        heap_entry *hole = q->holes.entries;
        uint64_t taken = MIN(wanted, hole->stamp);
        queue_take_out(q, hole->number, (double)taken, 0);
        wanted -= taken;
        hole->stamp -= taken;
        if (!hole->stamp)
            heap_pop(&q->holes);
    }
    *e = (queue_entry){q->entered, room, keys, ++q->places};
    q->entered.bytes += room;
    q->entered.keys += keys;
}

/* From the newest end to the entry, that included. It must be in the queue. */
static inline queue_amount queue_depth(const queue *q, const queue_entry *e)
{
    queue_amount depth = {q->entered.bytes - e->entered_before.bytes - q->left.bytes,
                          q->entered.keys - e->entered_before.keys - q->left.keys};
    for (size_t i = e->place; i; i &= i - 1) {
        depth.bytes += q->left_by_place[i].bytes;
        depth.keys += q->left_by_place[i].keys;
    }
    return depth;
}
