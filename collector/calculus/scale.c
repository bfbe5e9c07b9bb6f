/* The two ways to have more or less of a class: ⊗ stretches t, and a share by hash shrinks s. */
#include <math.h>

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/base/random.h"

static descriptor copy_without_depths(const descriptor *d)
{
    descriptor source = *d;
    source.depth_count = 0;
    return descriptor_copy(&source, 0);
}

/* How many seconds row `to` has in common with row `from` at `factor` times the speed. The last row
 * stands for all later times. */
static double common_seconds(unsigned from, double factor, unsigned to)
{
    double top = to + 1 < GRID_T_ROWS ? grid_t_top(to) : INFINITY;
    return fmax(0, fmin(grid_t_top(from) / factor, top) -
                       fmax(grid_t_bottom(from) / factor, grid_t_bottom(to)));
}

static double part_moved(unsigned from, double factor, unsigned to)
{
    return common_seconds(from, factor, to) * factor / (grid_t_top(from) - grid_t_bottom(from));
}

static void add_to_cell(log_histogram *h, unsigned s, volume weight, double part)
{
    log_histogram_add(h, grid_s_middle(s), grid_s_middle(s), volume_times(weight, part));
}

static void move_reuses(const descriptor *d, double factor, log_histogram *h, descriptor *out)
{
    size_t first = 0;
    for (unsigned to = 0; to < GRID_T_ROWS && first < d->reuse_count; to++) {
        while (first < d->reuse_count &&
               grid_t_top(d->reuses[first].t) / factor < grid_t_bottom(to))
            first++;
        double part = 0;
        for (size_t i = first; i < d->reuse_count; i++) {
            const reuse_cell *cell = &d->reuses[i];
            if (i == first || cell->t != cell[-1].t)
                part = part_moved(cell->t, factor, to);
            if (part > 0)
                add_to_cell(h, cell->s, cell->weight, part * factor);
            else if (grid_t_bottom(cell->t) / factor > grid_t_bottom(to))
                break;
        }
        log_histogram_take_reuses(h, out, to);
    }
}

/* Each row of spans is a probability distribution, so a new row is the mean of the rows that it
 * covers, not their sum. */
static void move_spans(const descriptor *d, double factor, log_histogram *h, descriptor *out)
{
    unsigned last = d->spans[d->span_count - 1].t, last_to = grid_t_row(grid_t_top(last) / factor);
    size_t first = 0;
    for (unsigned to = 0; to <= last_to; to++) {
        double low = grid_t_bottom(to) * factor, high = grid_t_top(to) * factor, part = 0;
        while (d->spans[first].t < last && grid_t_top(d->spans[first].t) <= low)
            first++;
        for (size_t i = first; i < d->span_count; i++) {
            const span_cell *cell = &d->spans[i];
            if (i == first || cell->t != cell[-1].t) {
                double top = cell->t < last ? fmin(high, grid_t_top(cell->t)) : high;
                part = (top - fmax(low, grid_t_bottom(cell->t))) / (high - low);
            }
            if (part <= 0)
                break;
            add_to_cell(h, cell->s, (volume){cell->seconds, 0}, part);
        }
        log_histogram_take_spans(h, out, to);
    }
}

descriptor calculus_scale(const descriptor *d, double factor)
{
    if (factor == 1)
        return copy_without_depths(d);
    descriptor out = tallies_copy(d, factor);
    out.footprint_bytes = d->footprint_bytes;
    out.sample = tallies_copy_sample(&d->sample);
    for (size_t i = 0; i < out.noise_count; i++)
        out.noise[i].t = grid_t_row(grid_t_middle(out.noise[i].t) / factor);
    log_histogram h = {LOG_HISTOGRAM_OF_S_CELLS};
    move_reuses(d, factor, &h, &out);
    if (d->span_count)
        move_spans(d, factor, &h, &out);
    tallies_normalize(&out);
    return out;
}

static void add_shrunk(log_histogram *h, unsigned s, double share, volume weight)
{
    log_histogram_add(h, share * grid_s_bottom(s), s ? share * grid_s_top(s) : 0, weight);
}

descriptor calculus_share(const descriptor *d, double share)
{
    if (share == 1)
        return copy_without_depths(d);
    descriptor out = tallies_copy(d, share);
    /* There are fewer objects, and each is as heavy as it was. */
    for (size_t i = 0; i < SKETCH_BINS; i++)
        out.sketch.bins[i] /= (float)sqrt(share);
    log_histogram h = {LOG_HISTOGRAM_OF_S_CELLS};
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *cell = &d->reuses[i];
        add_shrunk(&h, cell->s, share, volume_times(cell->weight, share));
        if (i + 1 == d->reuse_count || cell[1].t != cell->t)
            log_histogram_take_reuses(&h, &out, cell->t);
    }
    for (size_t i = 0; i < d->span_count; i++) {
        const span_cell *cell = &d->spans[i];
        add_shrunk(&h, cell->s, share, (volume){cell->seconds, 0});
        if (i + 1 == d->span_count || cell[1].t != cell->t)
            log_histogram_take_spans(&h, &out, cell->t);
    }
    out.sample.rate = d->sample.rate;
    for (size_t i = 0; i < d->sample.count; i++)
        if (random_fraction(random_mix(d->sample.entries[i].key)) < share)
            *MEM_PUSH(out.sample.entries, out.sample.count) = d->sample.entries[i];
    tallies_normalize(&out);
    return out;
}
