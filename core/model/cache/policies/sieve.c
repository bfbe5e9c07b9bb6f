/* SIEVE (Zhang et al., 2024). A hand goes from old objects to new ones, and evicts the first that
 * has had no hit since it last came by. */
#include "core/model/cache/policy.h"

static void hit(cache_view *c, cache_object *o)
{
    (void)c;
    o->count = 1;
}

static void evict(cache_view *c)
{
    uint32_t *hand = c->state;
    cache_object *o = *hand ? &c->objects[*hand] : cache_oldest(c, 0);
    *hand = o->newer;
    if (o->count)
        o->count = 0;
    else
        cache_drop(c, o);
}

const policy sieve_policy = {"sieve",          NULL,  hit,
                             cache_push_first, evict, .state_bytes = sizeof(uint32_t)};
