#include "collector/tracegen/fluid.h"

#include <math.h>

/* s and the recorded gap have equal weight at a reuse distance of this many typical objects. */
#define EQUAL_WEIGHT_OBJECTS 20

void fluid_of_tallies(fluid *f, const double *reused_bytes, volume cold, double requests,
                      double typical_bytes)
{
    f->typical_bytes = typical_bytes;
    double missed = cold.bytes, passage = 0;
    for (unsigned s = 0; s < GRID_S_CELLS; s++)
        missed += reused_bytes[s];
    f->total_bytes = missed;
    for (unsigned s = 0; s < GRID_S_CELLS; s++) {
        double width = grid_s_top(s) - grid_s_bottom(s);
        double passing = missed - reused_bytes[s] / 2 - grid_s_middle(s);
        passage += width / fmax(passing, width / 4);
        missed = fmax(missed - reused_bytes[s], cold.bytes);
        f->gap_at[s] = -requests * expm1(-passage);
    }
    for (unsigned gap = 0; gap < POPULARITY_GAP_CELLS; gap++) {
        double bytes = fluid_bytes(f, popularity_gap_middle(gap));
        f->distance_weight[gap] = bytes / fmax(bytes + EQUAL_WEIGHT_OBJECTS * typical_bytes, 1);
    }
}

void fluid_of_span(fluid *f, const popularity_span *span, double length)
{
    double reused_bytes[GRID_S_CELLS] = {0}, squares = 0;
    for (const popularity_group *g = span->groups; g < span->groups + span->group_count; g++) {
        double size = popularity_group_size(g);
        for (size_t i = 0; i < g->reuse_count; i++)
            reused_bytes[g->reuses[i].s] += length * g->reuses[i].requests * size;
        for (const popularity_kind *k = g->kinds; k < g->kinds + g->kind_count; k++)
            squares += k->objects * k->size * k->size;
    }
    popularity_totals sum = popularity_span_totals(span);
    volume cold = {length * sum.cold.requests, length * sum.cold.bytes};
    fluid_of_tallies(f, reused_bytes, cold, cold.requests + length * sum.reused.requests,
                     squares / fmax(sum.cold.bytes, 1));
}

double fluid_gap(const fluid *f, double bytes)
{
    unsigned s = grid_s_cell(bytes);
    double low = s ? f->gap_at[s - 1] : 0, bottom = grid_s_bottom(s);
    return low + (f->gap_at[s] - low) * fmin(fmax(bytes - bottom, 0) / (grid_s_top(s) - bottom), 1);
}

double fluid_bytes(const fluid *f, double gap)
{
    /* t approaches the trace's length without reaching it, so the gap is capped just below. */
    gap = fmin(gap, 0.99 * f->gap_at[GRID_S_CELLS - 1]);
    unsigned s = 0;
    for (unsigned step = 512; step; step /= 2)
        if (s + step < GRID_S_CELLS && f->gap_at[s + step - 1] < gap)
            s += step;
    double low = s ? f->gap_at[s - 1] : 0, bottom = grid_s_bottom(s);
    return gap > low ? bottom + (grid_s_top(s) - bottom) * (gap - low) / (f->gap_at[s] - low) : 0;
}

double fluid_reuse_gap(const fluid *f, popularity_reuse cell, double size)
{
    double distance_weight = f->distance_weight[cell.gap];
    return fmax(1, distance_weight * fluid_gap(f, grid_s_middle(cell.s) - size) +
                       (1 - distance_weight) * popularity_gap_middle(cell.gap));
}
