/* Makes a descriptor smaller by joining runs of light cells, each at its centre of weight. The
 * light cells are the many in the tails, so a curve moves little. */
#include "core/descriptor/descriptor.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

/* A cell of any kind. */
typedef struct {
    unsigned row;
    double bytes, share;
    volume weight;
    size_t only; /* the cell's own index while it has joined no other; else SIZE_MAX */
} lump;

/* Joins neighbours in a row while their shares add up to at most `limit`. Counts the lumps that
 * this leaves, and writes them to `out` if there is one, which may be `lumps` itself. */
static size_t join(const lump *lumps, size_t count, double limit, lump *out)
{
    size_t made = 0;
    for (size_t i = 0; i < count; made++) {
        lump run = lumps[i++];
        for (; i < count && lumps[i].row == run.row && run.share + lumps[i].share <= limit; i++) {
            run.share += lumps[i].share;
            if (run.share > 0)
                run.bytes += (lumps[i].bytes - run.bytes) * lumps[i].share / run.share;
            volume_add(&run.weight, lumps[i].weight, 1);
            run.only = SIZE_MAX;
        }
        if (out)
            out[made] = run;
    }
    return made;
}

static size_t join_down_to(lump *lumps, size_t count, size_t most)
{
    double limit = 1e-6;
    while (limit < 4 && join(lumps, count, limit, NULL) > most)
        limit *= 1.5;
    return join(lumps, count, limit, lumps);
}

static double share_of(volume part, volume whole)
{
    return (whole.requests > 0 ? part.requests / whole.requests : 0) +
           (whole.bytes > 0 ? part.bytes / whole.bytes : 0);
}

static void coarsen_reuses(descriptor *d, lump *lumps, size_t most)
{
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *c = &d->reuses[i];
        lumps[i] = (lump){c->t, grid_s_middle(c->s), share_of(c->weight, d->total), c->weight, i};
    }
    d->reuse_count = join_down_to(lumps, d->reuse_count, most);
    for (size_t i = 0; i < d->reuse_count; i++)
        d->reuses[i] = (reuse_cell){lumps[i].row, grid_s_cell(lumps[i].bytes), lumps[i].weight};
}

static void coarsen_spans(descriptor *d, lump *lumps, size_t most)
{
    double seconds = descriptor_span_seconds(d);
    for (size_t i = 0; i < d->span_count; i++) {
        const span_cell *c = &d->spans[i];
        lumps[i] = (lump){c->t, grid_s_middle(c->s), c->seconds / seconds, {c->seconds}, i};
    }
    d->span_count = join_down_to(lumps, d->span_count, most);
    for (size_t i = 0; i < d->span_count; i++)
        d->spans[i] =
            (span_cell){lumps[i].row, grid_s_cell(lumps[i].bytes), lumps[i].weight.requests};
}

static void coarsen_depths(descriptor *d, lump *lumps, size_t most)
{
    for (size_t i = 0; i < d->depth_count; i++) {
        const depth_cell *c = &d->depths[i];
        lumps[i] = (lump){0, grid_depth_at(c->cell, (c->low + c->high) / 2u),
                          share_of(c->weight, d->total), c->weight, i};
    }
    d->depth_count = join_down_to(lumps, d->depth_count, most);
    for (size_t i = 0; i < d->depth_count; i++)
        d->depths[i] = lumps[i].only != SIZE_MAX
                           ? d->depths[lumps[i].only]
                           : (depth_cell){grid_depth_cell(lumps[i].bytes), 0, 255, lumps[i].weight};
}

void descriptor_coarsen(descriptor *d, size_t most_reuses)
{
    lump *lumps = mem_resize(NULL, d->reuse_count + d->span_count + d->depth_count, sizeof *lumps);
    if (d->reuse_count > most_reuses)
        coarsen_reuses(d, lumps, most_reuses);
    if (d->span_count > most_reuses)
        coarsen_spans(d, lumps, most_reuses);
    if (d->depth_count > most_reuses / 2)
        coarsen_depths(d, lumps, most_reuses / 2);
    descriptor_tidy(d);
    free(lumps);
}
