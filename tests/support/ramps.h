/* Seeded curves of ramps and jumps, which a test can evaluate without the code that it tests. */
#pragma once

#include "collector/plan/size/gain.h"
#include "core/base/random.h"

enum { MOST_RAMPS = 8 };

typedef struct {
    struct {
        double from, to, amount;
    } items[MOST_RAMPS];
    size_t count;
} ramps;

/* All within `widest` bytes. Half are jumps. */
static inline ramps ramps_draw(uint64_t *seed, uint64_t widest)
{
    ramps r = {.count = random_below(seed, MOST_RAMPS + 1)};
    for (size_t i = 0; i < r.count; i++) {
        uint64_t to = 1 + random_below(seed, widest);
        r.items[i].to = (double)to;
        r.items[i].from = (double)(random_below(seed, 2) ? to : random_below(seed, to));
        r.items[i].amount = 100 * random_unit(seed);
    }
    return r;
}

static inline double ramps_at(const ramps *r, double bytes)
{
    double sum = 0;
    for (size_t i = 0; i < r->count; i++) {
        double from = r->items[i].from, to = r->items[i].to;
        sum += r->items[i].amount * (bytes >= to    ? 1
                                     : bytes > from ? (bytes - from) / (to - from)
                                                    : 0);
    }
    return sum;
}

static inline gain ramps_gain(const ramps *r)
{
    gain_builder builder = {0};
    for (size_t i = 0; i < r->count; i++)
        gain_add(&builder, r->items[i].from, r->items[i].to, r->items[i].amount);
    return gain_build(&builder);
}
