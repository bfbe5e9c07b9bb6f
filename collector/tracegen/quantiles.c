#include "collector/tracegen/quantiles.h"

#include <math.h>

#include "core/base/mem.h"

/* Until it is finished, a piece holds these three numbers as they came. */
void quantiles_add(quantiles *q, double weight, double middle, double spread)
{
    *MEM_PUSH(q->pieces, q->count) = (quantile_piece){weight, middle, spread};
    q->weight += weight;
}

void quantiles_finish(quantiles *q)
{
    double from = 0;
    for (quantile_piece *p = q->pieces; p < q->pieces + q->count; p++) {
        double share = p->until / q->weight, middle = p->base;
        double slope = share > 1e-9 ? 2 * p->slope / share : 0;
        q->mean += share * middle;
        *p = (quantile_piece){from + share, middle - slope * (from + share / 2), slope};
        from += share;
    }
    q->pieces[q->count - 1].until = INFINITY;
    q->guide = mem_array(q->count + 1, sizeof *q->guide);
    for (uint32_t i = 0, piece = 0; i <= q->count; i++) {
        while (q->pieces[piece].until <= (double)i / (double)q->count)
            piece++;
        q->guide[i] = piece;
    }
}

void quantiles_free(quantiles *q)
{
    free(q->pieces);
    free(q->guide);
    *q = (quantiles){0};
}
