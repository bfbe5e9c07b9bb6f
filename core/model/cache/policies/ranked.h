/* For policies that evict the object of least priority, and of those the one used longest ago. */
#pragma once

#include "core/model/cache/heap.h"
#include "core/model/cache/policy.h"

/* The state of such a policy. */
typedef struct {
    heap heap;
    double evicted_priority; /* of the last victim */
    double clock;            /* the policy's own */
} ranked;

/* For a new object, and for a hit, whose priority should be no lower than it was. */
void ranked_set(cache_view *c, cache_object *o, double priority);

void ranked_evict(cache_view *c);
void ranked_clear(void *state);
