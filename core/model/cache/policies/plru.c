/* Tree pseudo-LRU. Objects are the leaves of a binary tree. A use turns every fork above the object
 * away from it, and the forks lead to the victim. As objects differ in size, some leaves are empty,
 * and a fork never leads to a side that has no object.
 *
 * Nodes are numbered from left to right, so leaves are odd and the tree can double in place. */
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/model/cache/policy.h"

typedef struct {
    uint32_t objects; /* at or below it */
    uint32_t link;    /* of a fork, 1 for right; of a leaf, its object or the next empty leaf */
} node;

typedef struct {
    node *nodes;
    uint32_t root, next_leaf, first_empty;
} tree;

static void point_away_from(tree *t, uint32_t leaf, int more_objects)
{
    t->nodes[leaf].objects += (uint32_t)more_objects;
    for (uint32_t at = leaf, low = 1; at != t->root; low *= 2) {
        uint32_t parent = (at - low) | 2 * low;
        t->nodes[parent].objects += (uint32_t)more_objects;
        t->nodes[parent].link = at < parent;
        at = parent;
    }
}

static uint32_t new_leaf(tree *t)
{
    uint32_t leaf = 2 * t->next_leaf++ + 1, old_root = t->root;
    if (leaf > 2 * old_root) {
        t->root = old_root ? 2 * old_root : 1;
        t->nodes = mem_resize(t->nodes, 2 * (size_t)t->root, sizeof *t->nodes);
        memset(t->nodes + 2 * (size_t)old_root, 0,
               2 * (size_t)(t->root - old_root) * sizeof *t->nodes);
        t->nodes[t->root].objects = t->nodes[old_root].objects;
    }
    return leaf;
}

static void hit(cache_view *c, cache_object *o)
{
    point_away_from(c->state, o->count, 0);
}

static void insert(cache_view *c, cache_object *o)
{
    tree *t = c->state;
    o->count = t->first_empty ? t->first_empty : new_leaf(t);
    t->first_empty = t->nodes[o->count].link;
    t->nodes[o->count].link = cache_number(c, o);
    point_away_from(t, o->count, 1);
}

static void evict(cache_view *c)
{
    tree *t = c->state;
    uint32_t at = t->root;
    for (uint32_t step = t->root / 2; step; step /= 2) {
        bool right = t->nodes[at].link ? t->nodes[at + step].objects : !t->nodes[at - step].objects;
        at = right ? at + step : at - step;
    }
    cache_drop(c, &c->objects[t->nodes[at].link]);
    t->nodes[at].link = t->first_empty;
    t->first_empty = at;
    point_away_from(t, at, -1);
}

static void clear(void *state)
{
    free(((tree *)state)->nodes);
}

const policy plru_policy = {
    "plru", "pseudo-lru", hit, insert, evict, .state_bytes = sizeof(tree), .clear = clear};
