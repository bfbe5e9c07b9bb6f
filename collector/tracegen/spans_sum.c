/* ⊕ of popularity-size descriptors. Eq. 8 convolves the reuses of every popularity, size and time
 * with the other classes' P^a. But what the others add does not depend on popularity or size, so it
 * is drawn once for each gap, and each cell is moved by a few of the draws. The draws are spread
 * over the day, as the classes need not rise and fall together. */
#include <math.h>
#include <stdlib.h>

#include "collector/tracegen/fluid.h"
#include "collector/tracegen/spans.h"
#include "core/base/mem.h"

enum { MAX_DRAWS = 128, MAX_DRAWS_TIMES_PAIRS = 1 << 14, CELL_PIECES = 50000 };

typedef struct {
    fluid fluid;
    double *sums;        /* its requests before each step of the sum's load, and after the last */
    double load, length; /* the second is the first, in lengths of the span */
} addend;

typedef struct {
    addend *addends;
    size_t count, steps, draws;
    double load;
    uint64_t random;
    /* For the current class: the others' bytes for each of its own requests in a gap. */
    double bytes_per_request[POPULARITY_GAP_CELLS][MAX_DRAWS];
} summing;

/* When, in steps, the class has had so many requests. */
static double step_of(const addend *a, size_t steps, double requests)
{
    size_t low = BISECT(i, 1, steps, a->sums[i] > requests) - 1;
    return (double)low +
           fmin(1, (requests - a->sums[low]) / fmax(a->sums[low + 1] - a->sums[low], 1e-30));
}

static double requests_by(const addend *a, size_t steps, double step)
{
    size_t whole = (size_t)fmin(step, (double)steps - 1);
    return a->sums[whole] + (step - (double)whole) * (a->sums[whole + 1] - a->sums[whole]);
}

/* P^a(s | t), as a lognormal with the mean footprint and the variance of a sum of object sizes. */
static double draw_footprint(const addend *a, double requests, uint64_t *random)
{
    double mean = fluid_bytes(&a->fluid, requests);
    double variance =
        log1p(a->fluid.typical_bytes / fmax(mean, 1) * fmax(0, 1 - requests / a->load));
    double radius = sqrt(-2 * variance * log1p(-random_unit(random)));
    return mean * exp(radius * cos(2 * M_PI * random_unit(random)) - variance / 2);
}

static void draw_others(summing *u, const addend *own)
{
    for (unsigned cell = 0; cell < POPULARITY_GAP_CELLS; cell++) {
        double gap = popularity_gap_middle(cell), fitting = fmin(gap, own->load);
        for (size_t d = 0; d < u->draws; d++) {
            double first =
                (own->load - fitting) * ((double)d + random_unit(&u->random)) / (double)u->draws;
            double from = step_of(own, u->steps, first),
                   until = step_of(own, u->steps, first + fitting);
            double bytes = 0;
            for (const addend *a = u->addends; a < u->addends + u->count; a++) {
                double requests = requests_by(a, u->steps, until) - requests_by(a, u->steps, from);
                bytes += a == own ? 0 : draw_footprint(a, requests * gap / fitting, &u->random);
            }
            u->bytes_per_request[cell][d] = bytes / gap;
        }
        if (gap > 2 * own->load / fmin(own->length, 1))
            return;
    }
}

static void move_into_sum(summing *u, const addend *own, popularity_group *g)
{
    popularity_group moved = {0};
    double size = popularity_group_size(g), span_requests = own->load / own->length;
    for (const popularity_reuse *r = g->reuses; r && r < g->reuses + g->reuse_count; r++) {
        double gap = fmin(fluid_reuse_gap(&own->fluid, *r, size), fmax(own->load, span_requests));
        const double *draws = u->bytes_per_request[popularity_gap_cell(gap)];
        double weight =
            r->requests * fmax(1 / span_requests, size / fmax(1, own->fluid.total_bytes));
        size_t pieces = (size_t)fmin(ceil(weight * CELL_PIECES), (double)u->draws);
        size_t turn = random_below(&u->random, u->draws);
        for (size_t i = 0; i < pieces; i++) {
            double others = gap * draws[(turn + i * u->draws / pieces) % u->draws];
            *MEM_PUSH(moved.reuses, moved.reuse_count) = (popularity_reuse){
                grid_s_cell(span_draw_bytes(r->s, &u->random) + others),
                popularity_gap_cell(popularity_gap_middle(r->gap) * u->load / own->load),
                r->requests / (double)pieces};
        }
    }
    free(g->reuses);
    g->reuses = moved.reuses;
    g->reuse_count = moved.reuse_count;
}

static void start_addend(addend *a, const popularity_span *span, span_times times)
{
    popularity_span alone = {0};
    span_start_load(&alone, times);
    span_add_load_of(&alone, span);
    a->sums = mem_array(alone.load_count + 1, sizeof *a->sums);
    for (size_t i = 0; i < alone.load_count; i++)
        a->sums[i + 1] = a->load += alone.load[i];
    popularity_span_clear(&alone);
    a->length = a->load / popularity_span_requests(span);
    fluid_of_span(&a->fluid, span, fmax(a->length, 1));
}

popularity_span spans_sum(const popularity_list *spans)
{
    popularity_span sum = {mem_text(spans->items[0].name)};
    span_times times = spans_times(spans);
    span_start_load(&sum, times);
    AUTO_FREE summing *u = mem_array(1, sizeof *u);
    u->count = spans->count;
    u->steps = sum.load_count;
    u->draws = 1 + (size_t)fmin(MAX_DRAWS - 1, MAX_DRAWS_TIMES_PAIRS / pow((double)u->count, 2));
    u->addends = mem_array(u->count, sizeof *u->addends);
    for (size_t i = 0; i < u->count; i++) {
        start_addend(&u->addends[i], &spans->items[i], times);
        span_add_load_of(&sum, &spans->items[i]);
    }
    u->load = span_load(&sum);
    for (size_t i = 0; i < u->count; i++) {
        popularity_span part = span_copy(&spans->items[i]);
        draw_others(u, &u->addends[i]);
        for (popularity_group *g = part.groups; g < part.groups + part.group_count; g++) {
            if (u->count > 1)
                move_into_sum(u, &u->addends[i], g);
            popularity_group_scale(g, u->addends[i].length);
        }
        span_take_groups(&sum, &part);
        popularity_span_clear(&part);
    }
    for (size_t i = 0; i < u->count; i++)
        free(u->addends[i].sums);
    free(u->addends);
    return sum;
}
