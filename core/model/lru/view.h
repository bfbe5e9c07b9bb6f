/* An LRU stack as a probe reads it, by time or by depth. The exact stack and the sampled one each
 * give such a view, which holds until the stack is next used. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A boundary between objects. 0 is the bottom of the stack, and a higher one is more recent. */
typedef uint64_t stack_place;

#define STACK_NO_PLACE UINT64_MAX

typedef struct {
    /* The place above which every object was last used at or after `clock_us`. It is no higher than
     * `below`, which is a place that a later time gave, or STACK_NO_PLACE. */
    stack_place (*place_at_time)(const void *stack, int64_t clock_us, stack_place below);
    /* The lowest place with at most `bytes` above it, and those bytes. 0 if the whole stack fits.
     */
    stack_place (*place_at_depth)(const void *stack, double bytes, double *above_bytes);

    /* Of the object just below a place that place_at_depth() gave, other than 0. */
    int64_t (*clock_below)(const void *stack, stack_place place);
    double (*size_below)(const void *stack, stack_place place);

    /* Writes each class's bytes above `place`. Unless `from` is STACK_NO_PLACE, `class_bytes` has
     * those above that higher place. */
    void (*bytes_down_to)(const void *stack, stack_place from, stack_place place,
                          double *class_bytes);
} stack_view_type;

typedef struct {
    const stack_view_type *type;
    const void *stack;
    size_t class_count; /* one more than the highest class id that it has seen */
} stack_view;
