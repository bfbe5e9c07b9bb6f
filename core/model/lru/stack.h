/* An LRU stack of every class's objects, which gives each request its reuse distance in bytes (its
 * depth): among its own class's objects, and among all. The miss ratio curve follows from those
 * depths. Exact, at O(log N) a use; or sampled, in fixed memory.
 *
 * Objects lie in an array in order of last use. A use empties the object's slot and takes the next
 * one, so its depth is the weight of the later slots, which a tree of sums gives. When the array is
 * full, one sweep closes the gaps. An exact stack then grows. A sampled one thins the array
 * instead: the older an object, the lower its chance p of staying, and one that stays stands for
 * 1/p objects. Recent and hot objects are never thinned, large ones seldom. That is a cascade of
 * spatial samples with as many tiers as objects, and until it first fills it is exact. */
#pragma once

#include "core/base/error.h"
#include "core/model/record.h"
#include "core/stream/request.h"

typedef struct stack stack;

enum { STACK_BATCH = 256 };

/* A use whose object was in the stack. */
typedef struct {
    uint32_t index;       /* in the batch */
    bool expired;         /* its copy was past its TTL, or had been idle for too long */
    float inverse_chance; /* 1/p */
    /* About the sum of 1/p - 1 over the object's earlier reuses. Reuses of one object are sampled
     * together, so their errors are correlated. */
    float reuse_covariance;
    float gap_s;
    double own_bytes, shared_bytes;
} stack_reuse;

/* Any other use: a first one, or a reuse of an object that was thinned out. */
typedef struct {
    uint32_t index;
    bool cold;            /* it is surely a first use */
    float inverse_chance; /* 1/p, if it is */
} stack_miss;

typedef struct {
    size_t count; /* at most STACK_BATCH */
    const request *requests;
    const int64_t *clock_us; /* never less than the one before */

    /* Filled by stack_use(). */
    float *sizes; /* each request's OBJECT_SIZE() */
    stack_reuse reuses[STACK_BATCH];
    stack_miss misses[STACK_BATCH];
    size_t reuse_count, miss_count;
} stack_batch;

typedef struct {
    double memory_bytes;  /* 0 for an exact stack */
    double horizon_s;     /* a full sampled stack forgets objects that are idle for longer */
    double idle_expiry_s; /* 0 for none */
} stack_settings;

stack *stack_new(const stack_settings *settings);
void stack_free(stack *s);

/* Applies the uses, in order. */
void stack_use(stack *s, stack_batch *batch);

/* Whether every object ever used is still there. */
bool stack_is_exact(const stack *s);

/* One more than the highest class id that it has seen. */
size_t stack_class_count(const stack *s);

/* A place is a boundary between two slots. It holds until the next stack_use(). */
typedef size_t stack_place;

/* The place above which every object was last used at or after `clock_us`. It is no higher than
 * `below`, which is a place that an earlier, later time gave, or SIZE_MAX. */
stack_place stack_place_at_time(const stack *s, int64_t clock_us, stack_place below);

/* The lowest place with at most `bytes` above it, and those bytes. 0 if the whole stack fits. */
stack_place stack_place_at_depth(const stack *s, double bytes, double *above_bytes);

/* Of the object just below a place that stack_place_at_depth() gave, other than 0. */
int64_t stack_clock_below(const stack *s, stack_place place);
double stack_size_below(const stack *s, stack_place place);

/* Writes each class's bytes above the place, and returns their sum. */
double stack_bytes_above(const stack *s, stack_place place, double *class_bytes);
/* The same, given each class's bytes above the higher place `from`, unless that is SIZE_MAX. */
void stack_bytes_down_to(const stack *s, stack_place from, stack_place place, double *class_bytes);

void stack_save(const stack *s, record_writer *out);
/* Into a new stack. Class ids must be below `class_count`, and no use later than `clock_us`. Damage
 * fails `in`. */
void stack_load(stack *s, record_reader *in, size_t class_count, int64_t clock_us);
