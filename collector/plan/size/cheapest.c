/* The total cost is straight between the knots of the savings and the breaks in the storage cost.
 * So the whole sizes on both sides of those are the only ones that need to be priced. */
#include "collector/plan/size/cheapest.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/options/options.h"

void storage_cost_free(storage_cost *s)
{
    MEM_FREE(s->tiers.items, s->units.items, s->steps.items);
    *s = (storage_cost){0};
}

double storage_cost_at(const storage_cost *s, double bytes)
{
    if (bytes <= 0)
        return 0;
    double usd = s->fixed_usd, step_usd = s->steps.count ? INFINITY : 0;
    sized_price tier = {0, s->usd_per_byte};
    for (size_t i = 0; i < s->tiers.count && s->tiers.items[i].bytes < bytes; i++) {
        usd += (s->tiers.items[i].bytes - tier.bytes) * tier.usd;
        tier = s->tiers.items[i];
    }
    usd += (bytes - tier.bytes) * tier.usd;
    for (size_t i = 0; i < s->units.count; i++)
        usd += ceil(bytes / s->units.items[i].bytes) * s->units.items[i].usd;
    for (size_t i = s->steps.count; i-- > 0 && s->steps.items[i].bytes >= bytes;)
        step_usd = fmin(step_usd, s->steps.items[i].usd);
    return usd + step_usd;
}

static double first_past(const price_list *list, double bytes)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].bytes > bytes)
            return list->items[i].bytes;
    return INFINITY;
}

/* The next size past `bytes` after which the storage cost jumps or bends, or INFINITY. */
static double next_break(const storage_cost *s, double bytes)
{
    double next = fmin(first_past(&s->tiers, bytes), first_past(&s->steps, bytes));
    for (size_t i = 0; i < s->units.count; i++) {
        double unit = s->units.items[i].bytes;
        next = fmin(next, (floor(bytes / unit) + 1) * unit);
    }
    return next;
}

double cost_of_misses(const cost_model *m, double bytes)
{
    return fmax(0, m->uncached_usd - gain_at(m->saved_usd, bytes));
}

double cost_in_total(const cost_model *m, double bytes)
{
    return storage_cost_at(m->storage, bytes) + cost_of_misses(m, bytes);
}

static void add_candidate(const cost_model *m, double bytes, number_list *sizes)
{
    if (bytes >= m->least_bytes && bytes <= m->most_bytes)
        *MEM_PUSH(sizes->items, sizes->count) = bytes;
}

/* Lists the sizes that could be the cheapest. Past the last knot of the savings, cost only rises.
 */
static bool list_candidates(const cost_model *m, number_list *sizes, error *err)
{
    add_candidate(m, m->least_bytes, sizes);
    add_candidate(m, m->most_bytes, sizes);
    add_candidate(m, 1, sizes);
    const gain *g = m->saved_usd;
    for (size_t i = 1; i < g->count; i++)
        if (g->knots[i].bytes > g->knots[i - 1].bytes) {
            add_candidate(m, ceil(g->knots[i].bytes) - 1, sizes);
            add_candidate(m, ceil(g->knots[i].bytes), sizes);
        }
    double end = fmin(gain_end(g).bytes, m->most_bytes), at = m->least_bytes - 1;
    for (size_t steps = 0; (at = next_break(m->storage, at)) < end; steps++) {
        if (steps == CHEAPEST_MOST_STEPS)
            return error_usage(err, "the storage cost has over a million steps. Give a larger "
                                    "--storage-unit, or price it by the GB with --storage-cost");
        add_candidate(m, at, sizes);
        add_candidate(m, at + 1, sizes);
    }
    mem_sort(sizes->items, sizes->count, sizeof *sizes->items, gain_size_order);
    return true;
}

/* The size nearest `outside` that costs at most `usd`, as `inside` does. */
static double edge_between(const cost_model *m, double inside, double outside, double usd)
{
    for (;;) {
        double middle = floor((inside + outside) / 2);
        if (middle == inside || middle == outside)
            return inside;
        if (cost_in_total(m, middle) <= usd)
            inside = middle;
        else
            outside = middle;
    }
}

static near_range range_within(const cost_model *m, const number_list *sizes, const double *costs,
                               double least_usd, double excess)
{
    double usd = least_usd * (1 + excess);
    const double *at = sizes->items;
    size_t first = 0, last = sizes->count - 1;
    while (first < last && costs[first] > usd)
        first++;
    while (first < last && costs[last] > usd)
        last--;
    return (near_range){excess, first ? edge_between(m, at[first], at[first - 1], usd) : at[first],
                        last + 1 < sizes->count ? edge_between(m, at[last], at[last + 1], usd)
                                                : at[last]};
}

static double round_up_to_paid_size(const cost_model *m, double bytes)
{
    double end = fmin(next_break(m->storage, bytes - 1), m->most_bytes);
    bool flat = storage_cost_at(m->storage, end) == storage_cost_at(m->storage, bytes);
    return bytes > 0 && flat && end < SIZE_NO_LIMIT ? end : bytes;
}

bool cheapest_find(const cost_model *m, cheapest *best, error *err)
{
    static const double excesses[CHEAPEST_RANGES] = {0.01, 0.05, 0.10};
    number_list sizes = {0};
    bool ok = list_candidates(m, &sizes, err);
    AUTO_FREE double *costs = mem_array(sizes.count, sizeof *costs);
    *best = (cheapest){m->least_bytes, INFINITY};
    for (size_t i = 0; ok && i < sizes.count; i++) {
        costs[i] = cost_in_total(m, sizes.items[i]);
        if (costs[i] < best->usd)
            *best = (cheapest){sizes.items[i], costs[i]};
    }
    best->bytes = round_up_to_paid_size(m, best->bytes);
    for (size_t i = 0; ok && sizes.count && i < CHEAPEST_RANGES; i++)
        best->ranges[i] = range_within(m, &sizes, costs, best->usd, excesses[i]);
    free(sizes.items);
    return ok;
}
