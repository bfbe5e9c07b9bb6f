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
#include "collector/calculus/misses.h"
#include "collector/calculus/moments.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/sizes.h"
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

static double square(double x)
{
    return x * x;
}

/* The mean of two estimates that is likeliest, given the square of each one's error. */
static double weigh(double a, double a_doubt, double b, double b_doubt)
{
    return b_doubt > 0 ? b + (a - b) * b_doubt / (a_doubt + b_doubt) : b;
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

/* One row of the rest. */
typedef struct {
    const row *whole, *part;
    unsigned t;
    volume weight; /* of its reuses */
    double lean;
    double steady_bytes, steady_error, steady_drift; /* its footprint as its own misses tell it */
    const byte_sizes *sizes;
} rest_row;

/* The variance of objects that come independently of each other, and of the growth in the row. */
static double steady_variance(const rest_row *r, double footprint, double drift)
{
    return footprint * r->sizes->mean + square(drift * footprint) / 3;
}

static moments rest_of_spans(const rest_row *r, atom_list whole, atom_list part)
{
    moments all = moments_of(whole, false), theirs = moments_of(part, false);
    moments rest = difference(all, r->whole->drift, theirs, r->part->drift);
    double rounding = square(ROUNDING) * (all.variance + square(all.mean));
    rest.mean = weigh(r->steady_bytes, square(r->steady_error), rest.mean, rounding);
    double drift = fmin(r->steady_drift, r->whole->drift * all.mean / fmax(1, rest.mean));
    double steady = steady_variance(r, rest.mean, drift);
    for (const giant *g = r->sizes->giants; g < r->sizes->giants + r->sizes->giant_count; g++) {
        double chance = giant_chance_within(g, grid_t_middle(r->t));
        steady += square(g->bytes) * chance * (1 - chance);
    }
    steady = fmin(steady, all.variance);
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
    double count = bytes ? r->weight.bytes / r->sizes->mean : r->weight.requests;
    count = fmax(1, fmin(READINGS, count));
    double doubt =
        met.variance / count +
        (rounding + square(their_share) * spans.variance / count) / square(1 - their_share);
    double guess_doubt = square(REUSE_BIAS * guess.mean) + guess.variance / count;
    return (moments){weigh(guess.mean, guess_doubt, found.mean, doubt),
                     weigh(guess.variance, square(guess.variance), found.variance,
                           square(met.variance + count * doubt))};
}

/* A giant's reuses lie at least its own size deep, far from the row's others. Adds them, and
 * returns their bytes. */
static double add_giants(log_histogram *h, const rest_row *r, double footprint)
{
    double added = 0;
    for (const giant *g = r->sizes->giants; g < r->sizes->giants + r->sizes->giant_count; g++) {
        double count = sizes_giant_reuses(r->sizes, g, r->t, r->weight);
        count = fmin(count, (r->weight.bytes - added) / g->bytes);
        if (count <= 0 || g->bytes < footprint / 10)
            continue;
        double others = footprint - g->bytes * giant_chance_within(g, grid_t_middle(r->t));
        others = fmax(others, footprint / 10);
        moments_add_lognormal(h, g->bytes,
                              (moments){others, steady_variance(r, others, r->steady_drift)},
                              (volume){0, count * g->bytes});
        added += count * g->bytes;
    }
    return added;
}

/* Where one giant makes most of the variance, a row has two humps: the spans that hold it, and
 * those that do not. False, with nothing added, if none does. */
static bool add_humps(log_histogram *h, const rest_row *r, moments wanted, volume weight)
{
    for (const giant *g = r->sizes->giants; g < r->sizes->giants + r->sizes->giant_count; g++) {
        double chance = giant_chance_within(g, grid_t_middle(r->t));
        double bytes = fmax(wanted.mean - chance * g->bytes, wanted.mean / 10);
        moments others = {bytes, steady_variance(r, bytes, r->steady_drift)};
        if (square(g->bytes) * chance * (1 - chance) < fmax(others.variance, wanted.variance / 2))
            continue;
        volume with = {0};
        volume_add(&with, weight, chance);
        volume_add(&weight, with, -1);
        moments_add_lognormal(h, g->bytes, others, with);
        moments_add_lognormal(h, 0, others, weight);
        return true;
    }
    return false;
}

static void subtract_reuses(log_histogram *h, const rest_row *r, bool bytes)
{
    volume weight = r->weight, all = r->whole->reused, one_side = {0};
    *volume_side(&one_side, bytes) = *volume_side(&weight, bytes);
    if (one_side.requests + one_side.bytes <= 0)
        return;
    moments spans = rest_of_spans(r, r->whole->met_spans, r->part->met_spans);
    /* Where the rest is most of it, the whole's row shows the giants better than the sample does.
     */
    bool hidden = r->part->footprint > spans.mean;
    double giants = bytes && hidden ? add_giants(h, r, spans.mean) : 0;
    weight.bytes = fmax(0, weight.bytes - giants);
    one_side.bytes = bytes ? weight.bytes : 0;
    double mean_size = weight.requests > 0 ? weight.bytes / weight.requests : 0;
    double own_size =
        bytes ? fmax(mean_size, fmin(r->sizes->geometric_mean, weight.bytes / 3)) : mean_size;
    moments guess = {spans.mean + own_size, spans.variance + square(own_size - mean_size)};
    if (hidden && add_humps(h, r, guess, one_side))
        return;
    if (*volume_side(&all, bytes) > 0 && giants <= 0)
        moments_add_like(h, r->whole->reuses, bytes, rest_of_reuses(r, bytes, spans, guess),
                         one_side);
    else
        moments_add_lognormal(h, 0, guess, one_side);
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
    byte_sizes sizes = sizes_of(rest, snapshot_seconds(window));
    log_histogram h = log_histogram_of_s_cells();
    for (unsigned t = 0; t < whole->count || t < part->count; t++) {
        double unsteadiness = STEADY_ERROR + grid_t_middle(t) / STEADY_FOR_S;
        rest_row r = {&whole->at[t],
                      &part->at[t],
                      t,
                      misses_in_row(misses, t),
                      lean_of(misses, t),
                      steady[t],
                      steady[t] * unsteadiness,
                      drift_of(steady, t),
                      &sizes};
        /* A rest with no requests in the window may still have bytes in the stack. */
        if (steady[t] <= 0 || grid_t_middle(t) > snapshot_seconds(window))
            r.steady_error = INFINITY;
        subtract_reuses(&h, &r, false);
        subtract_reuses(&h, &r, true);
        log_histogram_take_reuses(&h, rest, t);
        moments_add_like(&h, r.whole->spans, false,
                         rest_of_spans(&r, r.whole->spans, r.part->spans), (volume){seconds, 0});
        log_histogram_take_spans(&h, rest, t);
    }
    log_histogram_free(&h);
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
