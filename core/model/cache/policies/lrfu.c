/* Least Recently/Frequently Used (Lee et al., 2001): each request adds 1 to its object's worth,
 * which halves as time passes. A priority is the logarithm of the worth plus the clock, and so
 * keeps its order without being updated. The clock goes with the cache's size, which spares a
 * parameter. */
#include <math.h>

#include "core/model/cache/policies/ranked.h"

/* The half-life, in stored or hit requests for each object that the cache holds. */
#define HALF_LIFE 4.0

static void use(cache_view *c, cache_object *o)
{
    ranked *r = c->state;
    r->clock += 1 / (HALF_LIFE * (double)c->held_objects);
    ranked_set(c, o, r->clock + (o->mark ? log2(1 + exp2(o->priority - r->clock)) : 0));
}

const policy lrfu_policy = {
    "lrfu", NULL, use, use, ranked_evict, .state_bytes = sizeof(ranked), .clear = ranked_clear};
