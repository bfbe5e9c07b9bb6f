/* A hit leaves its entry in the heap too low, which is corrected only when it comes to the top, so
 * hits cost nothing. */
#include "core/model/cache/policies/ranked.h"

#include <stdlib.h>

void ranked_set(cache_view *c, cache_object *o, double priority)
{
    if (!o->mark)
        heap_push(&((ranked *)c->state)->heap,
                  (heap_entry){priority, c->requests, cache_number(c, o)});
    o->priority = priority;
    o->mark = c->requests;
}

void ranked_evict(cache_view *c)
{
    ranked *r = c->state;
    heap_entry top = r->heap.entries[0];
    cache_object *o = &c->objects[top.number];
    if (o->mark != top.stamp) {
        heap_replace(&r->heap, (heap_entry){o->priority, o->mark, top.number});
        return;
    }
    r->evicted_priority = o->priority;
    cache_drop(c, o);
    heap_pop(&r->heap);
}

void ranked_clear(void *state)
{
    free(((ranked *)state)->heap.entries);
}
