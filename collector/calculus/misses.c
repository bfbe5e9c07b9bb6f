#include "collector/calculus/misses.h"

#include <math.h>

void misses_accumulate(miss_curve *counts)
{
    for (size_t edge = MISS_EDGES - 1; edge--;)
        volume_add(&counts->at[edge], counts->at[edge + 1], 1);
}

miss_curve misses_of(const descriptor *d)
{
    miss_curve m = {0};
    for (size_t i = 0; i < d->reuse_count; i++)
        volume_add(&m.at[d->reuses[i].t], d->reuses[i].weight, 1);
    m.at[MISS_EDGES - 1] = d->cold;
    volume_add(&m.at[MISS_EDGES - 1], d->expired, 1);
    misses_accumulate(&m);
    m.at[0] = d->total;
    return m;
}

/* A running minimum from the left is biased low, and a running maximum from the right is biased
 * high, so this takes their mean. */
void misses_make_falling(miss_curve *m)
{
    for (int bytes = 0; bytes < 2; bytes++) {
        double all = volume_weight(m->at[0], bytes), lowest[MISS_EDGES] = {all}, highest = 0;
        for (size_t edge = 1; edge < MISS_EDGES; edge++)
            lowest[edge] = fmin(lowest[edge - 1], fmax(0, volume_weight(m->at[edge], bytes)));
        for (size_t edge = MISS_EDGES - 1; edge; edge--) {
            double *misses = bytes ? &m->at[edge].bytes : &m->at[edge].requests;
            highest = fmax(highest, *misses);
            *misses = fmin(all, (highest + lowest[edge]) / 2);
        }
    }
}

volume misses_in_row(const miss_curve *m, unsigned t)
{
    volume row = m->at[t];
    volume_add(&row, m->at[t + 1], -1);
    /* Less than this is round-off. */
    return (volume){row.requests > 1e-12 * m->at[0].requests ? row.requests : 0,
                    row.bytes > 1e-12 * m->at[0].bytes ? row.bytes : 0};
}

void misses_set_totals(const miss_curve *m, descriptor *d)
{
    d->total = m->at[0];
    d->cold = m->at[MISS_EDGES - 1];
    d->expired = (volume){fmin(d->expired.requests, d->cold.requests),
                          fmin(d->expired.bytes, d->cold.bytes)};
    volume_add(&d->cold, d->expired, -1);
}

void misses_integrate(const miss_curve *m, double seconds, double bytes[GRID_T_ROWS])
{
    double sum = 0;
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        double width_s = grid_t_top(t) - grid_t_bottom(t);
        double more = width_s * (m->at[t].bytes + m->at[t + 1].bytes) / (2 * seconds);
        bytes[t] = sum + more / 2;
        sum += more;
    }
}
