/* Evicts the object that was stored longest ago. */
#include "core/model/cache/policy.h"

const policy fifo_policy = {
    "fifo", NULL, NULL, cache_push_first, cache_drop_oldest, .has_one_queue = true};
