/* ⊕ as its equations have it: in each row, every pair of cells, one at a time. It shares no code
 * with the calculus, so it can judge that and be timed beside it. */
#pragma once

#include "core/base/mem.h"
#include "core/descriptor/descriptor.h"

typedef struct {
    const span_cell *first, *end;
} direct_row;

/* Moves on to row `t`. A row past the last equals the last. */
static inline void direct_seek(const descriptor *d, unsigned t, direct_row *r)
{
    const span_cell *end = d->spans + d->span_count;
    if (r->end == end)
        return;
    r->first = r->end;
    while (r->end < end && r->end->t == t)
        r->end++;
}

static inline void direct_spread(volume *cells, unsigned s, volume weight, direct_row spans,
                                 double seconds)
{
    for (const span_cell *c = spans.first; c < spans.end; c++)
        volume_add(&cells[grid_s_cell(grid_s_middle(s) + grid_s_middle(c->s))], weight,
                   c->seconds / seconds);
}

/* Both need spans. The result has only `total` and its own cells. */
static inline descriptor direct_sum(const descriptor *a, const descriptor *b)
{
    const descriptor *parts[] = {a, b};
    direct_row rows[] = {{a->spans, a->spans}, {b->spans, b->spans}};
    double seconds[] = {descriptor_span_seconds(a), descriptor_span_seconds(b)};
    size_t next[] = {0, 0};
    descriptor sum = {.total = a->total};
    volume_add(&sum.total, b->total, 1);
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        if (next[0] == a->reuse_count && next[1] == b->reuse_count &&
            t > a->spans[a->span_count - 1].t && t > b->spans[b->span_count - 1].t)
            break;
        volume reuses[GRID_S_CELLS] = {0}, spans[GRID_S_CELLS] = {0};
        for (int i = 0; i < 2; i++)
            direct_seek(parts[i], t, &rows[i]);
        for (int i = 0; i < 2; i++)
            for (; next[i] < parts[i]->reuse_count && parts[i]->reuses[next[i]].t == t; next[i]++)
                direct_spread(reuses, parts[i]->reuses[next[i]].s, parts[i]->reuses[next[i]].weight,
                              rows[!i], seconds[!i]);
        for (const span_cell *c = rows[0].first; c < rows[0].end; c++)
            direct_spread(spans, c->s, (volume){c->seconds, 0}, rows[1], seconds[1]);
        for (unsigned s = 0; s < GRID_S_CELLS; s++) {
            if (reuses[s].requests > 0)
                *MEM_PUSH(sum.reuses, sum.reuse_count) = (reuse_cell){t, s, reuses[s]};
            if (spans[s].requests > 0)
                *MEM_PUSH(sum.spans, sum.span_count) = (span_cell){t, s, spans[s].requests};
        }
    }
    return sum;
}
