/* A sampled reuse counts 1/p times, which is right on average (Horvitz and Thompson). But the
 * totals are known exactly, so the estimate's own error is known too. At a window's end it is given
 * back to the cells in proportion to their variances, which is the least-squares correction. */
#include "core/model/lru/histograms.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/descriptor/arena.h"

enum {
    PAGE_BITS = 4,
    PAGE_CELLS = 1 << PAGE_BITS,
    ROW_PAGES = GRID_S_CELLS / PAGE_CELLS + 1,
    DEPTH_PAGES = GRID_DEPTH_CELLS / PAGE_CELLS + 1,
};

/* Of the windows before, in the sums that divide the correction between hits and misses. A share
 * from one window alone would rise and fall with the very error that it corrects, and so be biased.
 */
#define MEMORY 0.9

typedef struct {
    pair cells[PAGE_CELLS];
} reuse_page;

typedef struct {
    estimate cells[PAGE_CELLS];
    uint8_t low_from_top[PAGE_CELLS], high[PAGE_CELLS];
} depth_page;

/* The reuses of one row of t. */
typedef struct {
    pair variance;
    reuse_page *pages[ROW_PAGES];
} reuse_row;

/* Few of the grids' cells are used, and they lie together, so they are allocated in pages. */
typedef struct {
    pair total;
    miss_tally misses;
    estimate expired;
    pair statuses[2]; /* hits, misses */
    pair uncacheable, ttls[TTL_BANDS];
    reuse_row *reuse_rows[GRID_T_ROWS];
    depth_page *depth_pages[DEPTH_PAGES];
} counts;

typedef struct {
    counts *now; /* NULL until its first record in the window */
    pair past_cold, past_unfound, past_reuse_variance, past_miss_variance;
} class_histograms;

struct histograms {
    class_histograms *classes;
    size_t count;
    /* The window's counts and pages. Freed class by class, they would leave thousands of holes for
     * malloc() to search. */
    arena memory;
};

histograms *histograms_new(void)
{
    return mem_array(1, sizeof(histograms));
}

void histograms_reset(histograms *t)
{
    for (size_t i = 0; i < t->count; i++)
        t->classes[i].now = NULL;
    arena_free(&t->memory);
}

void histograms_free(histograms *t)
{
    if (!t)
        return;
    arena_free(&t->memory);
    free(t->classes);
    free(t);
}

bool histograms_has(const histograms *t, size_t class_id)
{
    return class_id < t->count && t->classes[class_id].now;
}

static __attribute__((noinline)) void open_class(histograms *t, size_t class_id)
{
    while (t->count <= class_id)
        (void)MEM_PUSH(t->classes, t->count);
    t->classes[class_id].now = arena_take(&t->memory, sizeof(counts));
}

static inline class_histograms *class_of(histograms *t, size_t class_id)
{
    if (__builtin_expect(!histograms_has(t, class_id), 0))
        open_class(t, class_id);
    return &t->classes[class_id];
}

/* Where a reuse is counted. */
typedef struct {
    pair *cell, *row_variance;
    depth_page *page;
    unsigned at;
} reuse_place;

static inline reuse_place place_reuse(arena *memory, counts *n, const reuse_distance *use)
{
    unsigned s = grid_s_cell(use->own_bytes), depth = grid_depth_cell(use->shared_bytes);
    reuse_row **row = &n->reuse_rows[grid_t_row(use->gap_s)];
    if (__builtin_expect(!*row, 0))
        *row = arena_take(memory, sizeof **row);
    reuse_page **reuses = &(*row)->pages[s >> PAGE_BITS];
    depth_page **depths = &n->depth_pages[depth >> PAGE_BITS];
    if (__builtin_expect(!*reuses, 0))
        *reuses = arena_take(memory, sizeof **reuses);
    if (__builtin_expect(!*depths, 0))
        *depths = arena_take(memory, sizeof **depths);
    reuse_place place = {&(*reuses)->cells[s % PAGE_CELLS], &(*row)->variance, *depths,
                         depth % PAGE_CELLS};
    __builtin_prefetch(place.cell);
    __builtin_prefetch(&place.page->cells[place.at]);
    return place;
}

static inline void add_reuse(reuse_place place, double depth_bytes, estimate reuses)
{
    *place.cell += reuses.weight;
    *place.row_variance += reuses.variance;

    /* The step is rounded down, so that a cache of just this depth holds the object. */
    uint64_t raw;
    memcpy(&raw, &depth_bytes, sizeof raw);
    uint64_t inside = raw & ((UINT64_C(1) << (52 - GRID_DEPTH_BITS)) - 1);
    uint8_t steps = (uint8_t)(inside >> (44 - GRID_DEPTH_BITS));
    uint8_t step = (uint8_t)(steps - 1 + ((steps == 0) & (inside != 0)));
    depth_page *p = place.page;
    unsigned at = place.at;
    estimate_add(&p->cells[at], reuses);
    uint8_t from_top = UINT8_MAX - step;
    p->high[at] = step > p->high[at] ? step : p->high[at];
    p->low_from_top[at] = from_top > p->low_from_top[at] ? from_top : p->low_from_top[at];
}

static void add_logged_status(counts *n, const request *r, pair one)
{
    if (r->flags & (REQUEST_HIT | REQUEST_MISS))
        n->statuses[!(r->flags & REQUEST_HIT)] += one;
    if (r->flags & REQUEST_TTL_KNOWN) {
        size_t band = 0;
        for (size_t i = 0; i + 1 < TTL_BANDS; i++)
            band += r->ttl_s > ttl_band_top_s[i];
        n->ttls[band] += one;
    }
}

void histograms_add_requests(histograms *t, const stack_uses *uses)
{
    for (const request *r = uses->requests, *end = r + uses->count; r < end; r++) {
        counts *n = class_of(t, r->class_id)->now;
        n->total += pair_of(r);
        if (r->flags & (REQUEST_HIT | REQUEST_MISS | REQUEST_TTL_KNOWN))
            add_logged_status(n, r, pair_of(r));
    }
}

/* Two passes, so that the cells are fetched from memory together. */
void histograms_add_reuses(histograms *t, const measured_reuses *list, size_t count)
{
    reuse_place places[HISTOGRAMS_BATCH];
    for (size_t k = 0; k < count; k++)
        places[k] = place_reuse(&t->memory, t->classes[list[k].class_id].now, &list[k].distance);
    for (size_t k = 0; k < count; k++)
        add_reuse(places[k], list[k].distance.shared_bytes, list[k].reuses);
}

void histograms_add_outcomes(histograms *t, const stack_uses *uses, const stack_outcomes *exact)
{
    _Static_assert((int)STACK_BATCH <= HISTOGRAMS_BATCH, "the reuses fit one list");
    for (size_t k = 0; k < exact->first_use_count; k++) {
        const request *r = &uses->requests[exact->first_uses[k]];
        miss_tally *misses = &t->classes[r->class_id].now->misses;
        misses->unfound += pair_of(r);
        misses->cold += pair_of(r);
    }
    measured_reuses list[STACK_BATCH];
    size_t count = 0;
    for (const stack_reuse *use = exact->reuses; use < exact->reuses + exact->reuse_count; use++) {
        const request *r = &uses->requests[use->index];
        if (use->expired)
            t->classes[r->class_id].now->expired.weight += pair_of(r);
        else
            list[count++] = (measured_reuses){{pair_of(r)}, use->distance, r->class_id};
    }
    histograms_add_reuses(t, list, count);
}

void histograms_add_misses(histograms *t, size_t class_id, const miss_tally *misses,
                           estimate expired)
{
    counts *n = t->classes[class_id].now;
    n->misses.unfound += misses->unfound;
    n->misses.unfound_variance += misses->unfound_variance;
    n->misses.cold += misses->cold;
    estimate_add(&n->expired, expired);
}

void histograms_add_uncacheable(histograms *t, size_t class_id, volume v)
{
    class_of(t, class_id)->now->uncacheable += (pair){v.requests, v.bytes};
}

static volume volume_of(pair p)
{
    return (volume){p[0], p[1]};
}

/* Adds `gap` to one side of the estimates, in proportion to their variances, and takes none below
 * zero. Returns what it could not place. */
static double spread(estimate *const *bins, size_t count, int side, double gap)
{
    for (int round = 0; round < 8 && gap != 0; round++) {
        double variance = 0, left = 0;
        for (size_t i = 0; i < count; i++)
            variance += bins[i]->weight[side] > 0 ? bins[i]->variance[side] : 0;
        if (variance <= 0)
            break;
        for (size_t i = 0; i < count; i++) {
            if (bins[i]->weight[side] <= 0)
                continue;
            double weight = bins[i]->weight[side] + gap * bins[i]->variance[side] / variance;
            bins[i]->weight[side] = fmax(0, weight);
            left += fmin(0, weight);
        }
        gap = left;
    }
    return gap;
}

/* Moves one side of the estimates until they add up to `wanted`. */
static void adjust_to_sum(estimate *const *bins, size_t count, int side, double wanted)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += bins[i]->weight[side];
    double left = spread(bins, count, side, wanted - sum);
    for (size_t i = 0; left != 0 && wanted - left > 0 && i < count; i++)
        bins[i]->weight[side] *= wanted / (wanted - left);
}

/* Decides how much of the class's traffic was reuses, from the two estimates that there are: the
 * reuses found, and the total less the first uses. */
static pair estimate_reuses(class_histograms *c, estimate reused, descriptor *d)
{
    counts *n = c->now;
    c->past_cold = c->past_cold * MEMORY + n->misses.cold;
    c->past_unfound = c->past_unfound * MEMORY + n->misses.unfound;
    estimate found = {reused.weight + n->expired.weight, reused.variance + n->expired.variance};
    pair cold_variance, sum, share;
    for (int side = 0; side < 2; side++)
        cold_variance[side] =
            n->misses.unfound_variance[side] *
            fmin(1, fmax(0.02, c->past_cold[side] / fmax(1, c->past_unfound[side])));
    c->past_reuse_variance = c->past_reuse_variance * MEMORY + found.variance;
    c->past_miss_variance = c->past_miss_variance * MEMORY + cold_variance;
    for (int side = 0; side < 2; side++) {
        double gap = n->total[side] - n->misses.cold[side] - found.weight[side];
        double variance = c->past_reuse_variance[side] + c->past_miss_variance[side];
        double part = found.variance[side] > 0 ? c->past_reuse_variance[side] / variance : 0;
        double seen = n->total[side] - n->misses.unfound[side];
        sum[side] = fmin(n->total[side], fmax(seen, found.weight[side] + part * gap));
        share[side] = found.weight[side] > 0 ? n->expired.weight[side] / found.weight[side] : 0;
    }
    d->cold = volume_of(n->total - sum);
    d->expired = volume_of(sum * share);
    d->cold_variance = volume_of(cold_variance + n->expired.variance);
    return sum - sum * share;
}

/* Adds the row's cells to the descriptor, and returns their sum. */
static estimate finish_row(const reuse_row *row, unsigned t, descriptor *d)
{
    estimate sum = {.variance = row->variance};
    for (unsigned page = 0; page < ROW_PAGES; page++)
        for (unsigned i = 0; row->pages[page] && i < PAGE_CELLS; i++) {
            pair weight = row->pages[page]->cells[i];
            sum.weight += weight;
            if (weight[0] > 0)
                *MEM_PUSH(d->reuses, d->reuse_count) =
                    (reuse_cell){t, page * PAGE_CELLS + i, volume_of(weight)};
        }
    if (sum.variance[0] > 0)
        *MEM_PUSH(d->noise, d->noise_count) = (noise_row){t, volume_of(sum.variance)};
    return sum;
}

/* Returns the reuses' total. */
static pair finish_reuses(class_histograms *c, descriptor *d)
{
    const counts *n = c->now;
    estimate rows[GRID_T_ROWS], *bins[GRID_T_ROWS], all = {0};
    pair before[GRID_T_ROWS];
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        rows[t] = n->reuse_rows[t] ? finish_row(n->reuse_rows[t], t, d) : (estimate){0};
        before[t] = rows[t].weight;
        bins[t] = &rows[t];
        all.weight += rows[t].weight;
        all.variance += rows[t].variance;
    }
    pair wanted = estimate_reuses(c, all, d);
    for (int side = 0; side < 2; side++)
        adjust_to_sum(bins, GRID_T_ROWS, side, wanted[side]);
    for (size_t i = 0; i < d->reuse_count; i++) {
        reuse_cell *cell = &d->reuses[i];
        cell->weight.requests *= rows[cell->t].weight[0] / before[cell->t][0];
        if (cell->weight.bytes > 0)
            cell->weight.bytes *= rows[cell->t].weight[1] / before[cell->t][1];
    }
    return wanted;
}

static void finish_depths(const counts *n, pair wanted, descriptor *d)
{
    estimate *bins[GRID_DEPTH_CELLS];
    depth_cell cells[GRID_DEPTH_CELLS];
    for (unsigned cell = 0; cell < GRID_DEPTH_CELLS; cell++) {
        depth_page *page = n->depth_pages[cell >> PAGE_BITS];
        unsigned at = cell % PAGE_CELLS;
        if (page && page->cells[at].weight[0] > 0) {
            bins[d->depth_count] = &page->cells[at];
            cells[d->depth_count++] =
                (depth_cell){cell, UINT8_MAX - page->low_from_top[at], page->high[at]};
        }
    }
    d->depths = mem_copy(cells, d->depth_count, sizeof *cells);
    for (int side = 0; side < 2; side++)
        adjust_to_sum(bins, d->depth_count, side, wanted[side]);
    for (size_t i = 0; i < d->depth_count; i++)
        d->depths[i].weight = volume_of(bins[i]->weight);
}

void histograms_finish(histograms *t, size_t class_id, descriptor *d)
{
    if (!histograms_has(t, class_id))
        return;
    class_histograms *c = &t->classes[class_id];
    counts *n = c->now;
    d->total = volume_of(n->total);
    d->observed = volume_of(n->statuses[0] + n->statuses[1]);
    d->observed_hits = volume_of(n->statuses[0]);
    d->uncacheable = volume_of(n->uncacheable);
    for (size_t i = 0; i < TTL_BANDS; i++)
        d->ttls[i] = volume_of(n->ttls[i]);
    finish_depths(n, finish_reuses(c, d), d);
}
