/* The paper keeps the objects in a splay tree. Under both policies a used object goes to the top of
 * a level, its count's for LFU and the only one for LRU, so no tree of objects is needed. A level
 * is an array in order of use, with a Fenwick tree of sizes, and is packed when it runs out of
 * room. It also knows the bytes in all the levels above it. A step up changes that sum only for the
 * level that is left. A change of size changes it for each level below, and M requests make fewer
 * than sqrt(2M) levels. */
#include "collector/plan/size/ranking.h"

#include <assert.h>
#include <math.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/stream/object.h"

enum { FIRST_PLACES = 4, FIRST_SLOTS = 1024, PREFETCH_STEP = 3 };

#define VACANT UINT32_MAX

typedef struct level {
    struct level *higher, *lower;
    uint64_t requests; /* for each object here, under LFU */
    uint64_t bytes, bytes_above;
    uint32_t *members; /* objects' numbers or VACANT, from the least recently used */
    uint64_t *sums;    /* the Fenwick tree over `members`, from 1 */
    size_t places, taken, objects;
} level;

typedef struct {
    uint64_t size;
    level *level;
    size_t place;
} object;

struct ranking {
    rank_rules rules;
    object *objects;
    size_t object_count;
    index_table index; /* each object's, plus 1 */
    level **lowest;    /* for each cache */
    size_t cache_count;
    uint64_t largest_bytes;
};

ranking *ranking_new(rank_rules rules)
{
    ranking *r = MEM_NEW(ranking, .rules = rules);
    HASH_REBUILD(&r->index, FIRST_SLOTS, NULL, NULL);
    return r;
}

static void level_free(level *l)
{
    MEM_FREE(l->members, l->sums, l);
}

void ranking_free(ranking *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->cache_count; i++)
        for (level *l = r->lowest[i], *next; l; l = next) {
            next = l->higher;
            level_free(l);
        }
    free(r->lowest);
    free(r->objects);
    HASH_FREE(&r->index);
    free(r);
}

/* An empty level, linked in between two that may be NULL. */
static level *level_new(uint64_t requests, level *lower, level *higher)
{
    level *l = MEM_NEW(level, higher, lower, requests);
    if (lower)
        lower->higher = l;
    if (higher) {
        higher->lower = l;
        l->bytes_above = higher->bytes_above + higher->bytes;
    }
    return l;
}

/* Unsigned sums wrap, so adding the negation of a size subtracts it. */
static void level_change(level *l, size_t place, uint64_t bytes)
{
    l->bytes += bytes;
    for (size_t i = place + 1; i <= l->places; i += i & -i)
        l->sums[i] += bytes;
}

static uint64_t level_bytes_before(const level *l, size_t place)
{
    uint64_t sum = 0;
    for (size_t i = place; i; i &= i - 1)
        sum += l->sums[i];
    return sum;
}

/* Closes the gaps, and leaves as many places free as are taken. */
static void level_pack(level *l, object *objects)
{
    l->places = 2 * l->objects + FIRST_PLACES;
    free(l->sums);
    l->sums = mem_array(l->places + 1, sizeof *l->sums);
    size_t kept = 0;
    for (size_t i = 0; i < l->taken; i++)
        if (l->members[i] != VACANT) {
            object *o = &objects[l->members[i]];
            o->place = kept;
            l->members[kept++] = l->members[i];
            l->sums[kept] = o->size;
        }
    l->taken = kept;
    l->members = mem_resize(l->members, l->places, sizeof *l->members);
    for (size_t i = 1; i <= l->places; i++)
        if (i + (i & -i) <= l->places)
            l->sums[i + (i & -i)] += l->sums[i];
}

static void enter(ranking *r, object *o, level *l)
{
    if (l->taken == l->places)
        level_pack(l, r->objects);
    o->level = l;
    o->place = l->taken++;
    l->members[o->place] = (uint32_t)(o - r->objects);
    l->objects++;
    level_change(l, o->place, o->size);
}

static void leave(const object *o)
{
    o->level->members[o->place] = VACANT;
    o->level->objects--;
    level_change(o->level, o->place, -o->size);
}

/* The level to which an object that has left `from` goes under LFU. An empty level is dropped or
 * used again, but for the lowest, which new objects need. */
static level *step_up(level *from, uint64_t size)
{
    uint64_t requests = from->requests + 1;
    bool spare = !from->objects && from->lower;
    level *to = from->higher;
    if (!to || to->requests != requests) {
        if (spare) {
            from->requests = requests;
            return from;
        }
        to = level_new(requests, from, to);
    }
    from->bytes_above += size;
    if (spare) {
        from->lower->higher = to;
        to->lower = from->lower;
        level_free(from);
    }
    return to;
}

static uint64_t key_of(const request *q)
{
    return q->key + random_mix(q->class_id);
}

/* A use reads the index, then an object, then its place. Each is fetched a few requests ahead of
 * the one that it leads to. */
void ranking_prefetch(const ranking *r, const request *next, size_t count)
{
    if (count <= 3 * PREFETCH_STEP)
        return;
    HASH_PREFETCH(&r->index, key_of(&next[3 * PREFETCH_STEP]));
    const index_slot *slot = HASH_FIND(&r->index, key_of(&next[2 * PREFETCH_STEP]));
    if (slot)
        __builtin_prefetch(&r->objects[slot->index - 1]);
    slot = HASH_FIND(&r->index, key_of(&next[PREFETCH_STEP]));
    if (slot) {
        const object *o = &r->objects[slot->index - 1];
        __builtin_prefetch(&o->level->members[o->place]);
        __builtin_prefetch(&o->level->sums[o->place]);
    }
}

static void add_object(ranking *r, const request *q)
{
    size_t cache = r->rules.classes_apart ? q->class_id : 0;
    while (r->cache_count <= cache)
        *MEM_PUSH(r->lowest, r->cache_count) = level_new(1, NULL, NULL);
    assert(r->object_count < VACANT);
    object *o = MEM_PUSH(r->objects, r->object_count);
    *o = (object){r->rules.in_objects ? 1 : q->size};
    enter(r, o, r->lowest[cache]);
}

double ranking_use(ranking *r, const request *q)
{
    r->largest_bytes = MAX(q->size, r->largest_bytes);
    index_slot *slot = HASH_AT(&r->index, key_of(q));
    if (!slot->index) {
        add_object(r, q);
        slot->index = r->object_count;
        return INFINITY;
    }
    object *o = &r->objects[slot->index - 1];
    level *l = o->level;
    uint64_t depth = l->bytes_above + l->bytes - level_bytes_before(l, o->place);
    leave(o);
    if (r->rules.policy == RANK_LFU)
        l = step_up(l, o->size);
    bool resized = OBJECT_SIZE(q->flags, q->size, o->size) != o->size;
    if (resized && !r->rules.in_objects) {
        for (level *below = l->lower; below; below = below->lower)
            below->bytes_above += q->size - o->size;
        o->size = q->size;
    }
    enter(r, o, l);
    /* A cache of no size holds nothing, not even an empty object. */
    return depth ? (double)depth : 1;
}

rank_totals ranking_totals(const ranking *r)
{
    rank_totals totals = {(double)r->object_count, 0, (double)r->largest_bytes};
    for (size_t i = 0; i < r->cache_count; i++)
        totals.bytes += (double)(r->lowest[i]->bytes + r->lowest[i]->bytes_above);
    return totals;
}

rank_group *ranking_groups(const ranking *r, size_t *count)
{
    rank_group *groups = NULL;
    *count = 0;
    for (size_t i = 0; i < r->cache_count; i++)
        for (const level *l = r->lowest[i]; l; l = l->higher)
            if (l->objects)
                *MEM_PUSH(groups, *count) =
                    (rank_group){(double)l->requests, (double)l->objects, (double)l->bytes};
    return groups;
}
