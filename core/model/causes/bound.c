#include "core/model/causes/bound.h"

#include <math.h>

enum { CELL_BITS = 4, CELLS = 100 << CELL_BITS };

/* Reuses of about one price. */
typedef struct {
    double cost, worth;
} price_cell;

static void add_reuse(price_cell *cells, double price, double cost, double worth)
{
    price_cell *cell = &cells[grid_cell(price, CELL_BITS, CELLS)];
    cell->cost += cost;
    cell->worth += worth;
}

static double buy_cheapest(const price_cell *cells, double budget)
{
    double worth = 0;
    for (const price_cell *cell = cells; cell < cells + CELLS && budget > 0; cell++) {
        worth += cell->cost > budget ? cell->worth * budget / cell->cost : cell->worth;
        budget -= cell->cost;
    }
    return worth;
}

volume bound_hits(const trace *t, double cache_bytes)
{
    AUTO_FREE price_cell *by_requests = mem_array(CELLS, sizeof *by_requests);
    AUTO_FREE price_cell *by_bytes = mem_array(CELLS, sizeof *by_bytes);
    AUTO_FREE uint32_t *last_use = mem_array(t->key_count, sizeof *last_use);
    for (uint32_t now = 1; now <= t->record_count; now++) {
        const trace_record *r = &t->records[now - 1];
        if (r->is_purge || r->marks & TRACE_UNCACHEABLE)
            continue;
        uint32_t last = last_use[r->key];
        last_use[r->key] = now;
        if (!last && !(r->marks & TRACE_WAS_CACHED))
            continue;
        float weight = trace_weight(t, trace_object_of(t, r));
        volume v = trace_volume(t, r, weight);
        /* A cache need keep only the part that is asked for. */
        double wait = now - last, cost = (double)MIN(r->size, r->bytes) * wait;
        add_reuse(by_requests, cost, weight * cost, v.requests);
        add_reuse(by_bytes, wait, weight * cost, v.bytes);
    }
    double budget = cache_bytes > 0 ? cache_bytes * (double)t->record_count : INFINITY;
    return (volume){buy_cheapest(by_requests, budget), buy_cheapest(by_bytes, budget)};
}
