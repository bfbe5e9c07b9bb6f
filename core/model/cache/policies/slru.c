/* Segmented LRU (Karedla et al., 1994), in two equal segments or in four (Huang et al., 2013). A
 * hit moves an object up one segment, and what overflows a segment moves down one. A new object
 * enters the lowest that has room for it, and else the lowest. */
#include "core/model/cache/policy.h"

static void promote(cache_view *c, cache_object *o, unsigned segments)
{
    cache_push(c, o, o->queue + (o->queue + 1u < segments));
    for (unsigned q = o->queue; c->queues[q].bytes > c->capacity / segments; q--) {
        while (c->queues[q].bytes > c->capacity / segments) {
            if (q)
                cache_push(c, cache_oldest(c, q), q - 1);
            else
                cache_drop_oldest(c);
        }
        if (!q)
            return;
    }
}

static void enter(cache_view *c, cache_object *o, unsigned segments)
{
    unsigned q = 0;
    while (q < segments && c->queues[q].bytes + o->size > c->capacity / segments)
        q++;
    cache_push(c, o, q % segments);
}

static void evict(cache_view *c)
{
    unsigned q = 0;
    while (!c->queues[q].oldest)
        q++;
    cache_drop(c, cache_oldest(c, q));
}

static void hit_of_two(cache_view *c, cache_object *o)
{
    promote(c, o, 2);
}

static void insert_of_two(cache_view *c, cache_object *o)
{
    enter(c, o, 2);
}

static void hit_of_four(cache_view *c, cache_object *o)
{
    promote(c, o, 4);
}

static void insert_of_four(cache_view *c, cache_object *o)
{
    enter(c, o, 4);
}

const policy slru_policy = {"slru", "s2lru", hit_of_two, insert_of_two, evict, 1.0 / 2};
const policy s4lru_policy = {"s4lru", NULL, hit_of_four, insert_of_four, evict, 1.0 / 4};
