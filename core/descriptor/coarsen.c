/* Makes a descriptor smaller by joining runs of light cells, each at its centre of weight. The
 * light cells are the many in the tails, so a curve moves little. */
#include "core/descriptor/descriptor.h"

#include "core/base/mem.h"

enum { LIMIT_STEPS = 39 }; /* the last is past 4, which joins any row whole */

/* A cell of any kind. */
typedef struct {
    unsigned row;
    double bytes, share;
    volume weight;
    size_t only; /* the cell's own index while it has joined no other; else SIZE_MAX */
} cell_run;

static bool fits(const cell_run *next, unsigned row, double share, double limit)
{
    return next->row == row && share + next->share <= limit;
}

/* Joins neighbours in a row while their shares add up to at most `limit`. Returns how many runs
 * this leaves. */
static size_t join(cell_run *runs, size_t count, double limit)
{
    size_t made = 0;
    for (size_t i = 0; i < count; made++) {
        cell_run run = runs[i++];
        for (; i < count && fits(&runs[i], run.row, run.share, limit); i++) {
            run.share += runs[i].share;
            if (run.share > 0)
                run.bytes += (runs[i].bytes - run.bytes) * runs[i].share / run.share;
            volume_add(&run.weight, runs[i].weight, 1);
            run.only = SIZE_MAX;
        }
        runs[made] = run;
    }
    return made;
}

/* Whether join() would leave more than `most`. */
static bool leaves_more(const cell_run *runs, size_t count, double limit, size_t most)
{
    for (size_t i = 0, made = 0; i < count; made++) {
        if (made == most)
            return true;
        const cell_run *first = &runs[i++];
        for (double share = first->share; i < count && fits(&runs[i], first->row, share, limit);)
            share += runs[i++].share;
    }
    return false;
}

/* A higher limit never leaves more runs, so the lowest that will do is found by halving. */
static size_t join_down_to(cell_run *runs, size_t count, size_t most)
{
    double limits[LIMIT_STEPS] = {1e-6};
    for (size_t i = 1; i < LIMIT_STEPS; i++)
        limits[i] = limits[i - 1] * 1.5;
    size_t low = BISECT(i, 0, LIMIT_STEPS - 1, !leaves_more(runs, count, limits[i], most));
    return join(runs, count, limits[low]);
}

static double share_of(volume part, volume whole)
{
    return (whole.requests > 0 ? part.requests / whole.requests : 0) +
           (whole.bytes > 0 ? part.bytes / whole.bytes : 0);
}

static void coarsen_reuses(descriptor *d, cell_run *runs, size_t most)
{
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *c = &d->reuses[i];
        runs[i] =
            (cell_run){c->t, grid_s_middle(c->s), share_of(c->weight, d->total), c->weight, i};
    }
    d->reuse_count = join_down_to(runs, d->reuse_count, most);
    for (size_t i = 0; i < d->reuse_count; i++)
        d->reuses[i] = (reuse_cell){runs[i].row, grid_s_cell(runs[i].bytes), runs[i].weight};
}

static void coarsen_spans(descriptor *d, cell_run *runs, size_t most)
{
    double seconds = descriptor_span_seconds(d);
    for (size_t i = 0; i < d->span_count; i++) {
        const span_cell *c = &d->spans[i];
        runs[i] = (cell_run){c->t, grid_s_middle(c->s), c->seconds / seconds, {c->seconds}, i};
    }
    d->span_count = join_down_to(runs, d->span_count, most);
    for (size_t i = 0; i < d->span_count; i++)
        d->spans[i] = (span_cell){runs[i].row, grid_s_cell(runs[i].bytes), runs[i].weight.requests};
}

static void coarsen_depths(descriptor *d, cell_run *runs, size_t most)
{
    for (size_t i = 0; i < d->depth_count; i++) {
        const depth_cell *c = &d->depths[i];
        runs[i] = (cell_run){0, grid_depth_at(c->cell, (c->low + c->high) / 2u),
                             share_of(c->weight, d->total), c->weight, i};
    }
    d->depth_count = join_down_to(runs, d->depth_count, most);
    for (size_t i = 0; i < d->depth_count; i++)
        d->depths[i] = runs[i].only != SIZE_MAX
                           ? d->depths[runs[i].only]
                           : (depth_cell){grid_depth_cell(runs[i].bytes), 0, 255, runs[i].weight};
}

void descriptor_coarsen(descriptor *d, size_t most_reuses)
{
    AUTO_FREE cell_run *runs =
        mem_resize(NULL, d->reuse_count + d->span_count + d->depth_count, sizeof *runs);
    if (d->reuse_count > most_reuses)
        coarsen_reuses(d, runs, most_reuses);
    if (d->span_count > most_reuses)
        coarsen_spans(d, runs, most_reuses);
    if (d->depth_count > most_reuses / 2)
        coarsen_depths(d, runs, most_reuses / 2);
    descriptor_tidy(d);
}
