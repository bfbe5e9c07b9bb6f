/* Greedy-Dual-Size-Frequency (Cherkasova, 1998), with the same cost for every miss: an object's
 * priority is its requests per byte, on top of the last victim's priority. */
#include "core/model/cache/policies/ranked.h"

static void use(cache_view *c, cache_object *o)
{
    const ranked *r = c->state;
    o->count += o->count < UINT32_MAX;
    ranked_set(
        c, o, r->evicted_priority + o->count * (double)o->weight / (double)(o->size ? o->size : 1));
}

const policy gdsf_policy = {
    "gdsf", NULL, use, use, ranked_evict, .state_bytes = sizeof(ranked), .clear = ranked_clear};
