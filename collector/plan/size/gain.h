/* What a cache gains at each size, in hits or in money: a function that never falls, made of
 * straight pieces and jumps. So an optimum over it lies at a knot, and can be found exactly. */
#pragma once

#include <stddef.h>

typedef struct {
    double bytes, value;
} gain_knot;

/* The knots are in order and the first is (0, 0). Two at one size are a jump, and a cache of that
 * size gets the higher. Past the last knot nothing more is gained. */
typedef struct {
    gain_knot *knots;
    size_t count;
} gain;

/* Starts zeroed. */
typedef struct {
    struct gain_event *events;
    size_t count;
} gain_builder;

/* `amount` is gained evenly between two sizes, or at once if they are equal. */
void gain_add(gain_builder *b, double from_bytes, double to_bytes, double amount);

/* The sum of what was added. It leaves the builder empty. */
gain gain_build(gain_builder *b);
void gain_free(gain *g);

double gain_at(const gain *g, double bytes);

/* The least whole size that gains `value`, or INFINITY if none does. */
double gain_size_for(const gain *g, double value);

/* The most that any size gains, and the least size that does. */
static inline gain_knot gain_end(const gain *g)
{
    return g->knots[g->count - 1];
}

/* Compares two sizes, as doubles, for mem_sort(). */
int gain_size_order(const void *a, const void *b);
