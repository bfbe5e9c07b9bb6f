/* Evicts any object, each with the same chance. */
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/model/cache/policy.h"

typedef struct {
    uint32_t *numbers;
    size_t count, room;
} object_list;

static void insert(cache_view *c, cache_object *o)
{
    object_list *b = c->state;
    if (b->count == b->room)
        (void)MEM_PUSH(b->numbers, b->room);
    b->numbers[b->count++] = cache_number(c, o);
}

static void evict(cache_view *c)
{
    object_list *b = c->state;
    uint32_t *victim = &b->numbers[random_below(&c->random, b->count)];
    cache_drop(c, &c->objects[*victim]);
    *victim = b->numbers[--b->count];
}

static void clear(void *state)
{
    free(((object_list *)state)->numbers);
}

const policy random_policy = {
    "random", NULL, NULL, insert, evict, .state_bytes = sizeof(object_list), .clear = clear};
