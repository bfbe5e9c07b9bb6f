#include "collector/calculus/log_histogram.h"

#include "core/base/mem.h"

void log_histogram_add(log_histogram *h, double low_bytes, double high_bytes, volume weight)
{
    unsigned first = grid_cell(low_bytes, h->bits, h->cells);
    unsigned last = grid_cell(high_bytes, h->bits, h->cells);
    h->first = first < h->first ? first : h->first;
    h->last = last > h->last ? last : h->last;
    if (first == last) {
        volume_add(&h->weights[first], weight, 1);
        return;
    }
    double density = 1 / (high_bytes - low_bytes);
    volume_add(&h->weights[first], weight, density * (grid_top(first, h->bits) - low_bytes));
    volume_add(&h->weights[last], weight, density * (high_bytes - grid_top(last - 1, h->bits)));
    if (last > first + 1) {
        volume_add(&h->steps[first + 1], weight, density);
        volume_add(&h->steps[last], weight, -density);
    }
}

void log_histogram_add_near(log_histogram *h, double bytes, double half_width, volume weight)
{
    unsigned cell = grid_s_cell(bytes);
    double half_cell = (grid_s_top(cell) - grid_s_bottom(cell)) / 2;
    half_width = half_width > half_cell ? half_width : half_cell;
    half_width = half_width < bytes ? half_width : bytes;
    log_histogram_add(h, bytes - half_width, bytes + half_width, weight);
}

/* A running sum that is set to zero when only round-off is left, as the width of a large cell
 * would multiply that. */
static double stepped(double density, double step)
{
    return density + step > 1e-10 * density ? density + step : 0;
}

static bool is_zero(volume v)
{
    return v.requests == 0 && v.bytes == 0;
}

/* Finds the lowest cell that is left and has a weight, and empties the histogram up to it. */
static inline bool take(log_histogram *h, volume *density, unsigned *cell, volume *weight)
{
    while (h->first <= h->last) {
        unsigned i = *cell = h->first++;
        if (is_zero(*density) && is_zero(h->weights[i]) && is_zero(h->steps[i]))
            continue;
        *density = (volume){stepped(density->requests, h->steps[i].requests),
                            stepped(density->bytes, h->steps[i].bytes)};
        *weight = h->weights[i];
        volume_add(weight, *density, grid_top(i, h->bits) - grid_bottom(i, h->bits));
        h->weights[i] = h->steps[i] = (volume){0};
        if (weight->requests > 0 || weight->bytes > 0)
            return true;
    }
    h->first = h->cells;
    h->last = 0;
    return false;
}

void log_histogram_take_reuses(log_histogram *h, descriptor *d, unsigned row)
{
    unsigned cell;
    for (volume density = {0}, weight; take(h, &density, &cell, &weight);)
        *MEM_PUSH(d->reuses, d->reuse_count) = (reuse_cell){row, cell, weight};
}

void log_histogram_take_spans(log_histogram *h, descriptor *d, unsigned row)
{
    unsigned cell;
    for (volume density = {0}, weight; take(h, &density, &cell, &weight);)
        *MEM_PUSH(d->spans, d->span_count) = (span_cell){row, cell, weight.requests};
}

void log_histogram_take_depths(log_histogram *h, descriptor *d)
{
    unsigned cell;
    for (volume density = {0}, weight; take(h, &density, &cell, &weight);)
        *MEM_PUSH(d->depths, d->depth_count) = (depth_cell){cell, 0, UINT8_MAX, weight};
}
