/* Admits objects that are smaller than a threshold. */
#include "core/model/cache/policy.h"

static bool admits(cache_view *c, const cache_request *r, double threshold_bytes, void *state)
{
    (void)c, (void)state;
    return (double)r->size < threshold_bytes;
}

const admission size_admission = {"size", "threshold", "8MB", 1e15, admits};
