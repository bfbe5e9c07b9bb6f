/* Admits an object with the chance exp(-size / scale). */
#include <math.h>

#include "core/base/random.h"
#include "core/model/cache/policy.h"

static bool admits(cache_view *c, const cache_request *r, double scale_bytes, void *state)
{
    (void)state;
    return random_unit(&c->random) < exp(-(double)r->size / scale_bytes);
}

const admission probability_admission = {"probability", "prob", "500kB", 1e15, admits};
