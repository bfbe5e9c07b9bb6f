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

#define ROUNDING 0.004 /* the error in a row's mean that its cells' width causes */
#define READINGS 30    /* that a row of spans is worth */

/* A footprint that is worked out from misses errs by this part, and by more as t nears this time. */
#define STEADY_ERROR 0.02
#define STEADY_FOR_S (6 * 3600)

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

/* One row of the rest. */
typedef struct {
    const row *whole, *part;
    volume weight; /* of its reuses */
    double lean;
    double steady_bytes, steady_error; /* its footprint as its own misses tell it */
} rest_row;

/* Where the rest is a small part of the whole, the difference of their footprints is mostly
 * rounding. The two estimates are weighed by their errors. */
static moments rest_of_spans(const rest_row *r, atom_list whole, atom_list part)
{
    moments all = moments_of(whole, false);
    moments rest = difference(all, r->whole->drift, moments_of(part, false), r->part->drift);
    double doubt = ROUNDING * ROUNDING * (all.variance + all.mean * all.mean);
    if (doubt > 0)
        rest.mean += (r->steady_bytes - rest.mean) * doubt / (doubt + r->steady_error * r->steady_error);
    return rest;
}

static void subtract_reuses(heap *h, const rest_row *r, bool bytes)
{
    const row *whole = r->whole, *part = r->part;
    volume weight = r->weight, all = whole->reused, theirs = part->reused, one_side = {0};
    *volume_side(&one_side, bytes) = *volume_side(&weight, bytes);
    if (one_side.requests + one_side.bytes <= 0)
        return;
    moments spans = rest_of_spans(r, whole->met_spans, part->met_spans), wanted = spans;
    wanted.mean += weight.requests > 0 ? weight.bytes / weight.requests : 0;
    if (*volume_side(&theirs, bytes) >= (1 - LEAST_SHARE) * *volume_side(&all, bytes)) {
        add_fitted(h, whole->met_spans, false, wanted, one_side);
        return;
    }
    /* The whole's row is the part's reuses among the rest's spans, and the other way round. */
    double their_share = *volume_side(&theirs, bytes) / *volume_side(&all, bytes);
    double their_bytes =
        moments_of(part->reuses, bytes).mean + spans.mean * (1 + part->lean * whole->drift);
    moments mixed = moments_of(whole->reuses, bytes), met = moments_of(part->met_spans, false);
    mixed.mean = (mixed.mean - their_share * their_bytes) / (1 - their_share);
    met.mean *= 1 + r->lean * part->drift;
    moments found = difference(mixed, whole->drift, met, part->drift);
    /* The part's spans were read at other moments than these reuses came. */
    double doubt = met.variance / READINGS, trust = wanted.mean * wanted.mean / 100;
    trust = trust > 0 ? trust / (trust + doubt) : 0;
    wanted.mean += trust * (found.mean - wanted.mean);
    wanted.variance += trust * (found.variance - wanted.variance);
    add_fitted(h, whole->reuses, bytes, wanted, one_side);
}

/* Bytes sent tell of a footprint only if whole objects were sent. Half a window in, both are known
 * well enough to see whether they were. */
static void find_steady_footprint(const snapshot *window, const miss_curve *misses, const rows *whole,
                                  const rows *part, double bytes[GRID_T_ROWS])
{
    misses_integrate(misses, snapshot_seconds(window), bytes);
    unsigned half = grid_t_row(snapshot_seconds(window) / 2);
    double left = fmax(0, whole->at[half].footprint - part->at[half].footprint);
    double factor = bytes[half] > 0 ? left / bytes[half] : 1;
    for (unsigned t = 0; t < GRID_T_ROWS && (factor < 0.7 || factor > 1.4); t++)
        bytes[t] *= factor;
}

static double lean_of(const miss_curve *misses, unsigned t)
{
    if (!t || t + 1 == GRID_T_ROWS)
        return 0;
    return rows_lean(t, misses_in_row(misses, t - 1).requests, misses_in_row(misses, t + 1).requests);
}

static void subtract_cells(const snapshot *window, const rows *whole, const rows *part,
                           const miss_curve *misses, double seconds, descriptor *rest)
{
    double steady[GRID_T_ROWS];
    find_steady_footprint(window, misses, whole, part, steady);
    heap h = heap_of_s_cells();
    for (unsigned t = 0; t < whole->count || t < part->count; t++) {
        double unsteadiness = STEADY_ERROR + grid_t_middle(t) / STEADY_FOR_S;
        rest_row r = {&whole->at[t], &part->at[t], misses_in_row(misses, t), lean_of(misses, t),
                      steady[t], steady[t] * unsteadiness};
        /* A rest with no requests in the window may still have bytes in the stack. */
        if (steady[t] <= 0 || grid_t_middle(t) > snapshot_seconds(window))
            r.steady_error = INFINITY;
        subtract_reuses(&h, &r, false);
        subtract_reuses(&h, &r, true);
        heap_take_reuses(&h, rest, t);
        add_fitted(&h, r.whole->spans, false, rest_of_spans(&r, r.whole->spans, r.part->spans),
                   (volume){seconds, 0});
        heap_take_spans(&h, rest, t);
    }
    heap_free(&h);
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
    subtract_cells(window, a, b, &misses, descriptor_span_seconds(whole), &rest);
    rows_free(a);
    rows_free(b);
    tallies_settle(&rest);
    return rest;
}
