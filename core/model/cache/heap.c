#include "core/model/cache/heap.h"

#include <stdbool.h>

#include "core/base/mem.h"

enum { CHILDREN = 4 };

static inline bool before(const heap_entry *a, const heap_entry *b)
{
    return (a->priority < b->priority) | ((a->priority == b->priority) & (a->stamp < b->stamp));
}

void heap_push(heap *h, heap_entry e)
{
    if (h->count == h->room)
        (void)MEM_PUSH(h->entries, h->room);
    size_t at = h->count++;
    for (; at && before(&e, &h->entries[(at - 1) / CHILDREN]); at = (at - 1) / CHILDREN)
        h->entries[at] = h->entries[(at - 1) / CHILDREN];
    h->entries[at] = e;
}

void heap_replace(heap *h, heap_entry e)
{
    size_t at = 0;
    for (size_t first; (first = CHILDREN * at + 1) < h->count;) {
        size_t least = first, end = first + CHILDREN < h->count ? first + CHILDREN : h->count;
        for (size_t i = first + 1; i < end; i++)
            least = before(&h->entries[i], &h->entries[least]) ? i : least;
        if (!before(&h->entries[least], &e))
            break;
        h->entries[at] = h->entries[least];
        at = least;
    }
    h->entries[at] = e;
}

void heap_pop(heap *h)
{
    h->count--;
    heap_replace(h, h->entries[h->count]);
}
