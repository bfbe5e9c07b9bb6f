/* S3-FIFO (Yang et al., 2023). New objects pass through a small queue, and reach the main one by
 * two hits there, or by coming back as ghosts. In the main queue each hit, up to three, buys
 * another pass. Until the cache first fills, what overflows the small queue goes to the main one.
 */
#include "core/model/cache/policy.h"

enum { SMALL, MAIN, GHOSTS };
enum { HITS_FOR_MAIN = 2, MOST_HITS = 3 };

#define SMALL_SHARE 0.1

static void hit(cache_view *c, cache_object *o)
{
    (void)c;
    o->count += o->count < MOST_HITS;
}

static void insert(cache_view *c, cache_object *o)
{
    bool overflows =
        !c->has_evicted && (double)c->queues[SMALL].bytes >= SMALL_SHARE * (double)c->capacity;
    cache_push(c, o, c->ghost_queue == GHOSTS || overflows ? MAIN : SMALL);
}

static void evict(cache_view *c)
{
    double main_bytes = (1 - SMALL_SHARE) * (double)c->capacity;
    cache_object *o;
    if ((double)c->queues[MAIN].bytes > main_bytes || !c->queues[SMALL].oldest) {
        for (; (o = cache_oldest(c, MAIN))->count; o->count--)
            cache_push(c, o, MAIN);
        cache_drop(c, o);
        return;
    }
    for (; c->queues[SMALL].oldest && (o = cache_oldest(c, SMALL))->count >= HITS_FOR_MAIN;
         o->count = 0)
        cache_push(c, o, MAIN);
    if (c->queues[SMALL].oldest)
        cache_evict_to_ghost(c, cache_oldest(c, SMALL), GHOSTS, main_bytes);
}

const policy s3_fifo_policy = {"s3-fifo", NULL, hit, insert, evict, SMALL_SHARE};
