/* The stack's memory: sizing its arrays, and building the index and the trees over the slots. */
#include "core/model/lru/stack_internal.h"

#include <math.h>

#include "core/base/mem.h"

enum { LEAST_CAPACITY = 16384, LEAST_LEAF_BITS = 5, CAPACITY_STEP = 16384 };
enum { WIDE_LEAF_SLOTS = 2048, SMALL_TREE_LEAVES = 512 };

/* The index is at most four fifths full. The trees have at most this many sums a slot on their
 * lowest level and a seventh of that above it. */
#define INDEX_BYTES_A_SLOT (sizeof(bucket) / (0.8 * BUCKET_ENTRIES))
#define TREE_SUMS_A_SLOT 0.3
/* Of the slots. With more objects, sweeps would come too often. */
#define MOST_LIVE_SHARE 0.75

_Alignas(64) const int64_t stack_earlier_siblings[FAN][FAN] = {{0},
                                                               {-1},
                                                               {-1, -1},
                                                               {-1, -1, -1},
                                                               {-1, -1, -1, -1},
                                                               {-1, -1, -1, -1, -1},
                                                               {-1, -1, -1, -1, -1, -1},
                                                               {-1, -1, -1, -1, -1, -1, -1}};

size_t stack_most_capacity(const stack *s)
{
    if (!s->settings.memory_bytes)
        return UINT32_MAX / CAPACITY_STEP * CAPACITY_STEP;
    double slot_bytes = sizeof *s->slots + sizeof *s->weights + sizeof *s->class_ids +
                        INDEX_BYTES_A_SLOT + TREE_SUMS_A_SLOT * sizeof *s->trees * FAN / (FAN - 1);
    double steps = fmin(s->settings.memory_bytes / slot_bytes, UINT32_MAX) / CAPACITY_STEP;
    /* Just past a power of two, the trees would have one more level for next to nothing. */
    double power = exp2(floor(log2(steps)));
    steps = steps < 1.1 * power ? power : steps;
    return steps < 1 ? LEAST_CAPACITY : (size_t)steps * CAPACITY_STEP;
}

static void *moved(void *array, size_t used, size_t capacity, size_t item_bytes)
{
    void *fresh = mem_pages(capacity, item_bytes);
    if (used)
        memcpy(fresh, array, used * item_bytes);
    free(array);
    return fresh;
}

void stack_set_capacity(stack *s, size_t least)
{
    size_t capacity = (least + CAPACITY_STEP - 1) / CAPACITY_STEP * CAPACITY_STEP;
    if (capacity == s->capacity)
        return;
    s->capacity = capacity;
    free(s->buckets);
    free(s->trees);
    s->buckets = NULL;
    s->trees = NULL;
    s->slots = moved(s->slots, s->used, capacity, sizeof *s->slots);
    s->weights = moved(s->weights, s->used, capacity, sizeof *s->weights);
    s->class_ids = moved(s->class_ids, s->used, capacity, sizeof *s->class_ids);
    memset(s->class_ids + s->used, 0, (capacity - s->used) * sizeof *s->class_ids);
    if (s->fetched)
        s->fetched = moved(s->fetched, s->used, capacity, sizeof *s->fetched);
}

void stack_keep_fetch_times(stack *s)
{
    s->fetched = mem_pages(s->capacity, sizeof *s->fetched);
    for (size_t i = 0; i < s->used; i++)
        s->fetched[i] = s->slots[i].tick;
}

void stack_set_class_room(stack *s, size_t class_count)
{
    if (s->classes && class_count <= s->class_room)
        return;
    size_t room = 8;
    while (room < class_count)
        room *= 2;
    s->classes = mem_resize(s->classes, room, sizeof *s->classes);
    for (; s->class_room < room; s->class_room++)
        s->classes[s->class_room] = (stack_class){0};
    free(s->trees);
    s->trees = NULL;
}

/* Each reuse scans a leaf, so leaves stop widening once a class's tree is small beside the rest of
 * what a class takes. */
static bool is_leaf_wide_enough(const stack *s)
{
    size_t leaf_slots = (size_t)1 << s->leaf_bits;
    return (double)(s->class_room + 1) <= TREE_SUMS_A_SLOT * (double)leaf_slots ||
           leaf_slots == CAPACITY_STEP ||
           (leaf_slots >= WIDE_LEAF_SLOTS && s->capacity / leaf_slots <= SMALL_TREE_LEAVES);
}

static void plan_trees(stack *s)
{
    s->leaf_bits = LEAST_LEAF_BITS;
    while (!is_leaf_wide_enough(s))
        s->leaf_bits++;
    s->tree_length = s->levels = 0;
    size_t nodes = s->capacity >> s->leaf_bits;
    do {
        s->level_start[s->levels++] = s->tree_length;
        nodes = (nodes + FAN - 1) / FAN;
        s->tree_length += nodes * FAN;
    } while (nodes > 1);
    s->trees = mem_pages((s->class_room + 1) * s->tree_length, sizeof *s->trees);
}

/* Takes siblings that hold their own weights, and returns the sum of those. */
static double turn_to_later_sums(double *siblings)
{
    double later = 0;
    for (size_t i = FAN; i-- > 0;) {
        double own = siblings[i];
        siblings[i] = later;
        later += own;
    }
    return later;
}

static void build_trees(stack *s)
{
    if (!s->trees)
        plan_trees(s);
    memset(s->trees, 0, (s->class_room + 1) * s->tree_length * sizeof *s->trees);
    double *own = tree_of(s, 0);
    const size_t length = s->tree_length,
                 leaves = s->used ? ((s->used - 1) >> s->leaf_bits) + 1 : 0;
    for (size_t i = 0; i < s->used; i++)
        own[s->class_ids[i] * length + (i >> s->leaf_bits)] += s->weights[i];
    for (size_t c = 0; c < s->class_count; c++)
        for (size_t leaf = 0; leaf < leaves; leaf++)
            s->trees[leaf] += own[c * length + leaf];
    for (size_t t = 0; t <= s->class_count; t++)
        for (unsigned level = 0; level < s->levels; level++) {
            double *nodes = s->trees + t * length + s->level_start[level];
            for (size_t parent = 0; parent << (s->leaf_bits + FAN_BITS * (level + 1)) < s->used;
                 parent++) {
                double sum = turn_to_later_sums(nodes + parent * FAN);
                if (level + 1 < s->levels)
                    s->trees[t * length + s->level_start[level + 1] + parent] = sum;
            }
        }
}

static void build_index(stack *s)
{
    enum { AHEAD = 24 };
    if (!s->buckets) {
        s->bucket_count = (size_t)((double)s->capacity * INDEX_BYTES_A_SLOT / sizeof(bucket));
        s->buckets = mem_pages(s->bucket_count, sizeof(bucket));
    }
    memset(s->buckets, 0, s->bucket_count * sizeof(bucket));
    const stack copy = *s; /* so that no store can alias its fields */
    for (size_t i = 0; i < copy.used; i++) {
        if (i + AHEAD < copy.used)
            __builtin_prefetch(home_of(&copy, copy.slots[i + AHEAD].id), 1);
        index_add(&copy, home_of(&copy, copy.slots[i].id), copy.slots[i].id, i);
    }
}

void stack_rebuild(stack *s)
{
    memset(s->weights + s->used, 0, (s->capacity - s->used) * sizeof *s->weights);
    s->live = s->used;
    build_trees(s);
    build_index(s);
}

bool stack_is_full(const stack *s)
{
    return s->is_sample || s->capacity > s->most_capacity ||
           (s->used + STACK_BATCH > s->capacity &&
            (double)s->live > MOST_LIVE_SHARE * (double)s->most_capacity);
}

static void close_gaps(stack *s)
{
    size_t kept = 0;
    for (size_t i = 0; i < s->used; i++) {
        s->slots[kept] = s->slots[i];
        s->class_ids[kept] = s->class_ids[i];
        if (s->fetched)
            s->fetched[kept] = s->fetched[i];
        s->weights[kept] = s->weights[i];
        kept += s->weights[i] > 0;
    }
    s->used = kept;
}

void stack_sweep(stack *s, size_t class_count)
{
    close_gaps(s);
    /* A stack with a limit goes to its full size in few steps, as each leaves a hole in the heap.
     */
    size_t wanted = (s->settings.memory_bytes ? 8 : 3) * s->used + 1;
    size_t capacity = 2 * s->used < s->capacity ? s->capacity : wanted;
    stack_set_capacity(s, MIN(capacity, s->most_capacity));
    stack_set_class_room(s, class_count);
    stack_rebuild(s);
}

void stack_reach(stack *s, int64_t clock_us)
{
    if ((clock_us - s->base_us) >> s->tick_shift > UINT32_MAX) {
        uint32_t first = s->used ? s->slots[0].tick : 0;
        unsigned more = 0;
        s->base_us = stack_clock_of(s, first);
        while ((clock_us - s->base_us) >> (s->tick_shift + more) > INT32_MAX)
            more++;
        s->tick_shift += more;
        for (size_t i = 0; i < s->used; i++) {
            s->slots[i].tick = (uint32_t)((uint64_t)(s->slots[i].tick - first) >> more);
            if (s->fetched)
                s->fetched[i] = s->fetched[i] > first
                                    ? (uint32_t)((uint64_t)(s->fetched[i] - first) >> more)
                                    : 0;
        }
    }
    s->now_tick = (uint32_t)((clock_us - s->base_us) >> s->tick_shift);
}
