/* Evicts the object that was used longest ago. */
#include "core/model/cache/policy.h"

const policy lru_policy = {
    "lru", NULL, cache_push_first, cache_push_first, cache_drop_oldest, .has_one_queue = true};
