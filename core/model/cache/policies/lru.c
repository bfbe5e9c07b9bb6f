/* Evicts the object that was used longest ago. As in the stack model of the other commands, an
 * object larger than the cache pushes everything out. */
#include "core/model/cache/policy.h"

const policy lru_policy = {
    "lru", NULL, cache_push_first, cache_push_first, cache_drop_oldest, .oversize_flushes = true};
