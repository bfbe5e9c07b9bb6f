/* 2Q, in its full version (Johnson and Shasha, 1994). New objects pass through a FIFO queue and
 * become ghosts. A request for a ghost puts it in the main LRU queue. */
#include "core/model/cache/policy.h"

enum { IN, MAIN, GHOSTS };

#define IN_SHARE 0.25
#define GHOST_SHARE 0.5

static void hit(cache_view *c, cache_object *o)
{
    if (o->queue == MAIN)
        cache_push(c, o, MAIN);
}

static void insert(cache_view *c, cache_object *o)
{
    cache_push(c, o, c->ghost_queue == GHOSTS ? MAIN : IN);
    while ((double)c->queues[MAIN].bytes > (1 - IN_SHARE) * (double)c->capacity)
        cache_drop(c, cache_oldest(c, MAIN));
}

static void evict(cache_view *c)
{
    if ((double)c->queues[IN].bytes > IN_SHARE * (double)c->capacity || !c->queues[MAIN].oldest)
        cache_evict_to_ghost(c, cache_oldest(c, IN), GHOSTS, GHOST_SHARE * (double)c->capacity);
    else
        cache_drop(c, cache_oldest(c, MAIN));
}

const policy two_q_policy = {"2q", "two-q", hit, insert, evict, IN_SHARE};
