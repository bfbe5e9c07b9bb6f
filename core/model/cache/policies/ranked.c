/* A heap of four children a node. A hit leaves its entry too low, which is corrected only when it
 * comes to the top, so hits cost nothing. */
#include "core/model/cache/policies/ranked.h"

#include <stdlib.h>

#include "core/base/mem.h"

enum { CHILDREN = 4 };

typedef struct ranked_entry {
    double priority;
    uint64_t used;
    uint32_t number;
} entry;

static inline bool before(const entry *a, const entry *b)
{
    return (a->priority < b->priority) | ((a->priority == b->priority) & (a->used < b->used));
}

void ranked_set(cache_view *c, cache_object *o, double priority)
{
    bool is_new = !o->mark;
    o->priority = priority;
    o->mark = c->requests;
    if (!is_new)
        return;
    ranked *r = c->state;
    if (r->count == r->room)
        (void)MEM_PUSH(r->heap, r->room);
    entry e = {priority, o->mark, cache_number(c, o)};
    size_t at = r->count++;
    for (; at && before(&e, &r->heap[(at - 1) / CHILDREN]); at = (at - 1) / CHILDREN)
        r->heap[at] = r->heap[(at - 1) / CHILDREN];
    r->heap[at] = e;
}

static void replace_top(ranked *r, entry e)
{
    size_t at = 0;
    for (size_t first; (first = CHILDREN * at + 1) < r->count;) {
        size_t least = first, end = first + CHILDREN < r->count ? first + CHILDREN : r->count;
        for (size_t i = first + 1; i < end; i++)
            least = before(&r->heap[i], &r->heap[least]) ? i : least;
        if (!before(&r->heap[least], &e))
            break;
        r->heap[at] = r->heap[least];
        at = least;
    }
    r->heap[at] = e;
}

void ranked_evict(cache_view *c)
{
    ranked *r = c->state;
    cache_object *o = &c->objects[r->heap->number];
    if (o->mark != r->heap->used) {
        replace_top(r, (entry){o->priority, o->mark, r->heap->number});
        return;
    }
    r->evicted_priority = o->priority;
    cache_drop(c, o);
    r->count--;
    replace_top(r, r->heap[r->count]);
}

void ranked_clear(void *state)
{
    free(((ranked *)state)->heap);
}
