/* ⊖. The paper divides spectra (Eq. 7), which multiplies the noise of both descriptors without
 * bound. But the spectrum of a row is known well only near zero, where dividing is the same as
 * subtracting means and variances. So each row of the rest gets just those, and its weight is an
 * exact difference.
 *
 * Where the rest is a small part of the whole, even those differences are mostly noise. Its own
 * misses tell the same moments a second way, and the two are weighed by their errors. */
#include <math.h>
#include <stdlib.h>

#include "collector/calculus/caches.h"
#include "collector/calculus/heap.h"
#include "collector/calculus/misses.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/rows.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"

#define ROUNDING 0.004 /* the error in a row's mean that its cells' width causes */
#define READINGS 30    /* that a row of spans is worth */

/* How far, as a part of it, the footprint at reuses may differ from that at any time. */
#define REUSE_BIAS 0.03

/* A footprint that is worked out from misses errs by this part, and by more as t nears this time.
 */
#define STEADY_ERROR 0.02
#define STEADY_FOR_S (6 * 3600)

typedef struct {
    double mean, variance;
} moments;

static double square(double x)
{
    return x * x;
}

/* The mean of two estimates that is likeliest, given the square of each one's error. */
static double weigh(double a, double a_doubt, double b, double b_doubt)
{
    return b_doubt > 0 ? b + (a - b) * b_doubt / (a_doubt + b_doubt) : b;
}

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

/* The same in a lognormal shape, by the Gauss-Hermite rule. */
static void add_lognormal(heap *h, moments wanted, volume weight)
{
    static const double nodes[][2] = {
        {0, 0.406349},         {1.023256, 0.244098}, {-1.023256, 0.244098}, {2.076848, 0.049916},
        {-2.076848, 0.049916}, {3.205429, 0.002811}, {-3.205429, 0.002811},
    };
    double spread = log_spread(wanted), median = wanted.mean * exp(-square(spread) / 2);
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        volume some = {0};
        volume_add(&some, weight, nodes[i][1]);
        double bytes = median * exp(0.96 * spread * nodes[i][0]);
        heap_add_near(h, bytes, bytes * tanh(spread / 2), some);
    }
}

/* The whole's shape is the rest's only as far as the rest makes up its variance. */
static void add_row(heap *h, atom_list whole, bool bytes, moments wanted, volume weight)
{
    double variance = moments_of(whole, bytes).variance;
    double likeness = variance > wanted.variance ? wanted.variance / variance : 1;
    volume alike = {0};
    volume_add(&alike, weight, likeness);
    volume_add(&weight, alike, -1);
    add_fitted(h, whole, bytes, wanted, alike);
    if (likeness < 1)
        add_lognormal(h, wanted, weight);
}

/* The size of the object that a byte belongs to. */
typedef struct {
    double mean, geometric_mean;
} byte_sizes;

/* One row of the rest. */
typedef struct {
    const row *whole, *part;
    volume weight; /* of its reuses */
    double lean;
    double steady_bytes, steady_error, steady_drift; /* its footprint as its own misses tell it */
    byte_sizes sizes;
} rest_row;

static moments rest_of_spans(const rest_row *r, atom_list whole, atom_list part)
{
    moments all = moments_of(whole, false), theirs = moments_of(part, false);
    moments rest = difference(all, r->whole->drift, theirs, r->part->drift);
    double rounding = square(ROUNDING) * (all.variance + square(all.mean));
    rest.mean = weigh(r->steady_bytes, square(r->steady_error), rest.mean, rounding);
    /* Objects that come independently of each other, and the growth across the row. */
    double growth = fmin(r->steady_drift * rest.mean, r->whole->drift * all.mean);
    double steady = fmin(all.variance, rest.mean * r->sizes.mean + square(growth) / 3);
    rest.variance = weigh(steady, square(steady), rest.variance, square(theirs.variance));
    return rest;
}

/* The whole's row is the part's reuses among the rest's spans, and the other way round. */
static moments rest_of_reuses(const rest_row *r, bool bytes, moments spans, moments guess)
{
    const row *whole = r->whole, *part = r->part;
    volume all = whole->reused, theirs = part->reused;
    if (*volume_side(&theirs, bytes) >= *volume_side(&all, bytes))
        return guess;
    double their_share = *volume_side(&theirs, bytes) / *volume_side(&all, bytes);
    double their_bytes =
        moments_of(part->reuses, bytes).mean + spans.mean * (1 + part->lean * whole->drift);
    moments mixed = moments_of(whole->reuses, bytes), met = moments_of(part->met_spans, false);
    double rounding = square(ROUNDING * mixed.mean * their_share);
    mixed.mean = (mixed.mean - their_share * their_bytes) / (1 - their_share);
    met.mean *= 1 + r->lean * part->drift;
    moments found = difference(mixed, whole->drift, met, part->drift);

    /* Spans were read at other moments than reuses came, and a few reuses have most of the bytes.
     */
    double count = bytes ? r->weight.bytes / r->sizes.mean : r->weight.requests;
    count = fmax(1, fmin(READINGS, count));
    double doubt =
        met.variance / count +
        (rounding + square(their_share) * spans.variance / count) / square(1 - their_share);
    double guess_doubt = square(REUSE_BIAS * guess.mean) + guess.variance / count;
    return (moments){weigh(guess.mean, guess_doubt, found.mean, doubt),
                     weigh(guess.variance, square(guess.variance), found.variance,
                           square(met.variance + count * doubt))};
}

static void subtract_reuses(heap *h, const rest_row *r, bool bytes)
{
    volume weight = r->weight, all = r->whole->reused, one_side = {0};
    *volume_side(&one_side, bytes) = *volume_side(&weight, bytes);
    if (one_side.requests + one_side.bytes <= 0)
        return;
    moments spans = rest_of_spans(r, r->whole->met_spans, r->part->met_spans);
    double mean_size = weight.requests > 0 ? weight.bytes / weight.requests : 0;
    double own_size =
        bytes ? fmax(mean_size, fmin(r->sizes.geometric_mean, weight.bytes / 3)) : mean_size;
    moments guess = {spans.mean + own_size, spans.variance + square(own_size - mean_size)};
    if (*volume_side(&all, bytes) > 0)
        add_row(h, r->whole->reuses, bytes, rest_of_reuses(r, bytes, spans, guess), one_side);
    else
        add_lognormal(h, guess, one_side);
}

static byte_sizes byte_sizes_of(const descriptor *d)
{
    double bytes = 0, sizes = 0, logs = 0;
    for (size_t i = 0; i < d->sample.count; i++) {
        double size = fmax(1, (double)d->sample.entries[i].size);
        double weight = size / sample_chance(d->sample.rate, d->sample.entries[i].size);
        bytes += weight;
        sizes += weight * size;
        logs += weight * log(size);
    }
    double plain = fmax(1, d->total.bytes / fmax(1, d->total.requests));
    return bytes > 0 ? (byte_sizes){sizes / bytes, exp(logs / bytes)} : (byte_sizes){plain, plain};
}

/* Bytes sent tell of a footprint only if whole objects were sent. Half a window in, both are known
 * well enough to see whether they were. */
static void find_steady_footprint(const snapshot *window, const miss_curve *misses,
                                  const rows *whole, const rows *part, double bytes[GRID_T_ROWS])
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
    return rows_lean(t, misses_in_row(misses, t - 1).requests,
                     misses_in_row(misses, t + 1).requests);
}

static double drift_of(const double footprint[GRID_T_ROWS], unsigned t)
{
    return footprint[t] > 0 ? rows_interpolate(footprint, grid_t_top(t)) / footprint[t] - 1 : 0;
}

static void subtract_cells(const snapshot *window, const rows *whole, const rows *part,
                           const miss_curve *misses, double seconds, descriptor *rest)
{
    double steady[GRID_T_ROWS];
    find_steady_footprint(window, misses, whole, part, steady);
    byte_sizes sizes = byte_sizes_of(rest);
    heap h = heap_of_s_cells();
    for (unsigned t = 0; t < whole->count || t < part->count; t++) {
        double unsteadiness = STEADY_ERROR + grid_t_middle(t) / STEADY_FOR_S;
        rest_row r = {&whole->at[t],       &part->at[t], misses_in_row(misses, t),
                      lean_of(misses, t),  steady[t],    steady[t] * unsteadiness,
                      drift_of(steady, t), sizes};
        /* A rest with no requests in the window may still have bytes in the stack. */
        if (steady[t] <= 0 || grid_t_middle(t) > snapshot_seconds(window))
            r.steady_error = INFINITY;
        subtract_reuses(&h, &r, false);
        subtract_reuses(&h, &r, true);
        heap_take_reuses(&h, rest, t);
        add_row(&h, r.whole->spans, false, rest_of_spans(&r, r.whole->spans, r.part->spans),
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
