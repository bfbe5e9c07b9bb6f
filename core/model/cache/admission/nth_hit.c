/* Admits an object from its nth request on. It counts exactly, where a server has a Bloom filter.
 */
#include "core/model/cache/policy.h"

static bool admits(cache_view *c, const cache_request *r, double n, void *state)
{
    (void)c, (void)state;
    return r->uses >= n;
}

const admission nth_hit_admission = {"nth-hit", "second-hit", "2",
                                     UINT8_MAX, admits,       .counts_uses = true};
