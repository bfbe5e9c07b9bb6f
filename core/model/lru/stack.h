/* An exact LRU stack of every class's objects, which gives each request its reuse distance in bytes
 * (its depth): among its own class's objects, and among all. The miss ratio curve follows from
 * those depths. A use takes O(log N). When its memory is full, sampled/sampled.h takes over.
 *
 * Objects lie in an array in order of last use. A use empties the object's slot and takes the next
 * one, so its depth is the weight of the later slots, which a tree of sums gives. When the array is
 * full, one sweep closes the gaps, and the array grows. */
#pragma once

#include "core/model/lru/use.h"
#include "core/model/lru/view.h"
#include "core/model/record.h"

typedef struct stack stack;

enum { STACK_BATCH = 256 };

typedef struct {
    uint32_t index; /* among the uses */
    bool expired;   /* its copy was past its TTL, or had been idle for too long */
    reuse_distance distance;
} stack_reuse;

typedef struct {
    stack_reuse reuses[STACK_BATCH];
    uint32_t first_uses[STACK_BATCH]; /* their indexes */
    size_t reuse_count, first_use_count;
} stack_outcomes;

typedef struct {
    double memory_bytes;  /* 0 for no limit */
    double idle_expiry_s; /* 0 for none */
} stack_settings;

stack *stack_new(const stack_settings *settings);
void stack_free(stack *s);

/* Applies at most STACK_BATCH uses, in order. The stack must not be full. */
void stack_use(stack *s, const stack_uses *uses, stack_outcomes *out);

bool stack_is_full(const stack *s);

stack_view stack_view_of(const stack *s);

typedef struct {
    uint64_t hash; /* has the bits of stack_hash_of() that a sampled stack needs */
    float size;
    float inverse_chance; /* above 1 only in a saved state of version 1 */
    int64_t used_us, fetched_us;
    uint16_t class_id;
} stack_object;

size_t stack_object_count(const stack *s);
/* Whether a TTL has been honoured. If not, an object's `fetched_us` is its `used_us`. */
bool stack_has_fetch_times(const stack *s);
/* Gives the objects from the oldest on. `*at` starts as 0. False past the last. */
bool stack_next_object(const stack *s, size_t *at, stack_object *out);

void stack_save(const stack *s, record_writer *out);
/* Into a new stack. Class ids must be below `class_count`, and no use later than `clock_us`. Damage
 * fails `in`. Version 1 may hold a sample of the objects, and the stack is then full. */
void stack_load(stack *s, record_reader *in, uint32_t version, size_t class_count,
                int64_t clock_us);
