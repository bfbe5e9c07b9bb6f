/* The inside of a stack, for the files that make it up. */
#pragma once

#include <string.h>

#include "core/base/random.h"
#include "core/model/lru/stack.h"

/* The vectors below never cross a function call: all that takes one is inlined. */
#pragma GCC diagnostic ignored "-Wpsabi"
#define ALWAYS_INLINE static inline __attribute__((always_inline))

#ifdef __x86_64__
#define WIDE_VECTORS __attribute__((target("avx2,bmi,bmi2")))
#else
#define WIDE_VECTORS
#endif

enum {
    BUCKET_ENTRIES = 12,
    FAN_BITS = 3,
    FAN = 1 << FAN_BITS, /* children of a node in a tree of sums */
    MOST_LEVELS = 10,
    FIRST_TICK_SHIFT =
        10, /* a tick starts as 1.024 ms, and doubles when 2^32 of them are too few */
};

/* Bits of the hash that are 0 in an id. A sample in a saved state of version 1 has others there. */
#define UNUSED_ID_BITS (UINT64_C(0xff) << 32)

/* An empty object still needs a weight, as 0 marks an empty slot. Added to any other size
 * this rounds away. */
#define LEAST_SIZE 0x1p-25f

typedef struct {
    uint64_t id; /* of the key and the class. The top bits pick the bucket, and 0-7 are the tag */
    float size;
    uint32_t tick; /* of its last use */
} slot;

/* One cache line of the index from id to slot. A full bucket spills into the next. */
typedef struct {
    uint8_t tags[BUCKET_ENTRIES];
    uint32_t count;
    uint32_t slots[BUCKET_ENTRIES];
} bucket;

/* A class's bytes in the batch at hand. */
typedef struct {
    double added, in_trees;
} stack_class;

struct stack {
    stack_settings settings;
    size_t most_capacity, capacity, used, live;
    slot *slots;
    float *weights; /* the size; 0 if empty */
    uint16_t *class_ids;
    uint32_t *fetched; /* the tick at which the copy was stored; NULL until a TTL is honoured */

    bucket *buckets;
    size_t bucket_count;

    /* A tree for all classes, and after it one for each. Level 0 has a node for each leaf of slots.
     * A node holds the weight under its later siblings, so a depth is one number from each level.
     * Leaves widen with the number of classes, which bounds the trees' memory. */
    double *trees;
    size_t tree_length, level_start[MOST_LEVELS];
    unsigned levels, leaf_bits;

    stack_class *classes;
    size_t class_count, class_room;

    int64_t base_us; /* the clock at tick 0 */
    unsigned tick_shift;
    uint32_t now_tick;
    bool is_sample; /* from a saved state of version 1: weights are sizes over chances */
    bool wide_vectors;
};

/* Closes the gaps, grows if need be, and makes room for `class_count` classes and a batch. */
void stack_sweep(stack *s, size_t class_count);

/* The most slots that its memory allows. */
size_t stack_most_capacity(const stack *s);

/* After either of these, or a change to the slots, the index and the trees need stack_rebuild(). */
void stack_set_capacity(stack *s, size_t least);
void stack_set_class_room(stack *s, size_t class_count);
void stack_rebuild(stack *s);

/* Starts keeping `fetched`. */
void stack_keep_fetch_times(stack *s);

/* Moves tick 0, and lengthens the tick if need be, so that `clock_us` has a tick. */
void stack_reach(stack *s, int64_t clock_us);

static inline int64_t stack_clock_of(const stack *s, uint32_t tick)
{
    return s->base_us + (int64_t)((uint64_t)tick << s->tick_shift);
}

ALWAYS_INLINE bucket *home_of(const stack *s, uint64_t id)
{
    return &s->buckets[random_scale(id, s->bucket_count)];
}

ALWAYS_INLINE bucket *bucket_after(const stack *s, bucket *b)
{
    return b + 1 == s->buckets + s->bucket_count ? s->buckets : b + 1;
}

/* Adds an id that is not there, from its home or a bucket on its way. */
ALWAYS_INLINE void index_add(const stack *s, bucket *b, uint64_t id, size_t at)
{
    while (__builtin_expect(b->count == BUCKET_ENTRIES, 0))
        b = bucket_after(s, b);
    uint32_t count = b->count++;
    b->tags[count] = (uint8_t)id;
    b->slots[count] = (uint32_t)at;
}

ALWAYS_INLINE double *tree_of(const stack *s, size_t class_id)
{
    return s->trees + (class_id + 1) * s->tree_length;
}

typedef double four_sums __attribute__((vector_size(32), may_alias, aligned(8)));
typedef int64_t four_masks __attribute__((vector_size(32), may_alias, aligned(8)));

/* Row i selects the siblings before sibling i. */
extern const int64_t stack_earlier_siblings[FAN][FAN];

/* Adds to the siblings before one. Whole vectors are stored, as a load of one would have to wait
 * for a narrower store to finish. */
ALWAYS_INLINE void add_to_earlier(double *siblings, size_t sibling, double weight)
{
    four_sums *nodes = (four_sums *)siblings;
    const four_masks *masks = (const four_masks *)stack_earlier_siblings[sibling];
    four_masks weights = (four_masks)(four_sums){weight, weight, weight, weight};
    four_sums low = (four_sums)(weights & masks[0]), high = (four_sums)(weights & masks[1]);
    nodes[0] += low;
    nodes[1] += high;
}
