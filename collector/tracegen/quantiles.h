/* A distribution made of even pieces, whose quantiles are read in constant time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct {
    double until, base, slope; /* up to the share `until`, the value is base + slope * share */
} quantile_piece;

/* Starts zeroed. Add at least one piece, and then finish it. */
typedef struct {
    quantile_piece *pieces;
    size_t count;
    uint32_t *guide; /* the first piece of each of `count` equal shares */
    double weight, mean;
} quantiles;

/* Values that lie evenly within `spread` of `middle`. */
void quantiles_add(quantiles *q, double weight, double middle, double spread);
void quantiles_finish(quantiles *q);
void quantiles_free(quantiles *q);

/* `share` is from 0 to 1. */
static inline const uint32_t *quantiles_guide(const quantiles *q, double share)
{
    return &q->guide[(int64_t)(share * (double)(int64_t)q->count)];
}

static inline const quantile_piece *quantiles_piece(const quantiles *q, double share)
{
    const quantile_piece *piece = q->pieces + *quantiles_guide(q, share);
    while (piece->until <= share)
        piece++;
    return piece;
}

static inline double quantiles_at(const quantiles *q, double share)
{
    const quantile_piece *piece = quantiles_piece(q, share);
    return piece->base + piece->slope * share;
}
