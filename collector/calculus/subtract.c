/* ⊖. The paper divides spectra (Eq. 7), which multiplies the noise of both descriptors without
 * bound. But the spectrum of a row is known well only near zero, where dividing is the same as
 * subtracting means and variances. So each row of the rest gets just those, in the shape of the
 * whole's row, and its weight is an exact difference. */
#include <math.h>
#include <stdlib.h>

#include "collector/calculus/caches.h"
#include "collector/calculus/heap.h"
#include "collector/calculus/misses.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/rows.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"

/* With less than this share of a row's reuses, the rest's are lost in the noise of the others. */
#define LEAST_SHARE 0.05

typedef struct {
    double mean, variance;
} moments;

static moments moments_of(atom_list list, bool bytes)
{
    double sum = 0, first = 0, second = 0;
    for (size_t i = 0; i < list.count; i++) {
        atom a = list.atoms[i];
        double weight = *volume_side(&a.weight, bytes);
        sum += weight;
        first += weight * a.bytes;
        second += weight * a.bytes * a.bytes;
    }
    double mean = sum > 0 ? first / sum : 0;
    return (moments){mean, sum > 0 ? fmax(0, second / sum - mean * mean) : 0};
}

/* The growth across a row is common to both, so it subtracts as a width and not as a variance. */
static moments difference(moments whole, double whole_drift, moments part, double part_drift)
{
    double whole_width = fmin(whole_drift * whole.mean / sqrt(3), sqrt(whole.variance));
    double part_width = fmin(part_drift * part.mean / sqrt(3), sqrt(part.variance));
    double noise =
        whole.variance - whole_width * whole_width - (part.variance - part_width * part_width);
    double width = fmax(0, whole_width - part_width);
    return (moments){fmax(0, whole.mean - part.mean), fmax(0, noise) + width * width};
}

static double log_spread(moments m)
{
    return m.mean > 0 ? sqrt(log1p(m.variance / (m.mean * m.mean))) : 0;
}

/* Adds one side of `weight` in that shape, raised to the power that gives it the wanted moments. */
static void add_fitted(heap *h, atom_list shape, bool shape_bytes, moments wanted, volume weight)
{
    moments has = moments_of(shape, shape_bytes);
    double power = log_spread(has) > 0 ? fmin(3, log_spread(wanted) / log_spread(has)) : 0;
    double raised[GRID_S_CELLS], sum = 0, raised_sum = 0;
    for (size_t i = 0; i < shape.count; i++) {
        atom a = shape.atoms[i];
        raised[i] = has.mean > 0 ? pow(a.bytes / has.mean, power) : 1;
        sum += *volume_side(&a.weight, shape_bytes);
        raised_sum += *volume_side(&a.weight, shape_bytes) * raised[i];
    }
    for (size_t i = 0; i < shape.count && raised_sum > 0; i++) {
        atom a = shape.atoms[i];
        volume some = {0};
        volume_add(&some, weight, *volume_side(&a.weight, shape_bytes) / sum);
        heap_add_near(h, wanted.mean * raised[i] * sum / raised_sum, 0, some);
    }
}

static void subtract_reuses(heap *h, const row *whole, const row *part, volume weight, bool bytes)
{
    volume all = whole->reused, theirs = part->reused, one_side = {0};
    double rest = *volume_side(&one_side, bytes) = *volume_side(&weight, bytes);
    if (rest <= 0)
        return;
    moments part_spans = moments_of(part->met_spans, false);
    moments spans =
        difference(moments_of(whole->met_spans, false), whole->drift, part_spans, part->drift);
    double their_share = *volume_side(&theirs, bytes) / *volume_side(&all, bytes);
    if (!(their_share < 1 - LEAST_SHARE)) {
        add_fitted(h, whole->met_spans, false, spans, one_side);
        return;
    }
    /* The whole's row is the part's reuses among the rest's spans, and the other way round. */
    moments mixed = moments_of(whole->reuses, bytes), own = moments_of(part->reuses, bytes);
    mixed.mean = (mixed.mean - their_share * (own.mean + spans.mean)) / (1 - their_share);
    moments wanted = difference(mixed, whole->drift, part_spans, part->drift);
    wanted.mean = fmax(wanted.mean, spans.mean / 4);
    add_fitted(h, whole->reuses, bytes, wanted, one_side);
}

static key_sample subtract_sample(const key_sample *whole, const descriptor *part)
{
    key_sample rest = {part->total.requests > 0 ? fmin(whole->rate, part->sample.rate)
                                                : whole->rate};
    for (size_t i = 0; i < whole->count; i++) {
        sample_entry e = whole->entries[i];
        const sample_entry *theirs = caches_find_key(&part->sample, e.key);
        if (sample_priority(e.key, e.size) >= rest.rate ||
            (theirs && theirs->requests >= e.requests))
            continue;
        e.requests -= theirs ? theirs->requests : 0;
        *MEM_PUSH(rest.entries, rest.count) = e;
    }
    return rest;
}

descriptor calculus_subtract(const snapshot *window, const descriptor *whole,
                             const descriptor *part)
{
    descriptor rest = tallies_copy(whole, 1);
    tallies_add(&rest, part, -1);
    rest.sample = subtract_sample(&whole->sample, part);
    miss_curve misses = misses_of(whole), theirs = misses_of(part);
    for (size_t edge = 0; edge < MISS_EDGES; edge++)
        volume_add(&misses.at[edge], theirs.at[edge], -1);
    misses.at[0] = rest.total;
    misses_make_falling(&misses);
    misses_set_totals(&misses, &rest);

    rows *a = rows_new(whole, window), *b = rows_new(part, window);
    heap h = heap_of_s_cells();
    double seconds = descriptor_span_seconds(whole);
    for (unsigned t = 0; t < a->count || t < b->count; t++) {
        const row *x = &a->at[t], *y = &b->at[t];
        for (int bytes = 0; bytes < 2; bytes++)
            subtract_reuses(&h, x, y, misses_in_row(&misses, t), bytes);
        heap_take_reuses(&h, &rest, t);
        moments spans = difference(moments_of(x->spans, false), x->drift,
                                   moments_of(y->spans, false), y->drift);
        add_fitted(&h, x->spans, false, spans, (volume){seconds, 0});
        heap_take_spans(&h, &rest, t);
    }
    heap_free(&h);
    rows_free(a);
    rows_free(b);
    tallies_settle(&rest);
    return rest;
}
