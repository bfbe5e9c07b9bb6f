/* Evicts the object with the fewest requests since it was stored. */
#include "core/model/cache/policies/ranked.h"

static void use(cache_view *c, cache_object *o)
{
    ranked_set(c, o, o->priority + 1);
}

const policy lfu_policy = {
    "lfu", NULL, use, use, ranked_evict, .state_bytes = sizeof(ranked), .clear = ranked_clear};
