/* ⊖. The paper divides Fourier transforms (Eq. 7), which amplifies the noise of both descriptors
 * without bound. A row's transform is known well only near frequency zero, where dividing is the
 * same as subtracting means and variances. So each row of the remainder ("the rest") is given just
 * those two moments, and its weight is an exact difference.
 *
 * Where the rest is a small part of the whole, even those differences are mostly noise. The rest's
 * own miss curve gives a second estimate of the same moments, and the two estimates are weighted
 * by the inverse of their error variances. */
#include <math.h>

#include "collector/calculus/misses.h"
#include "collector/calculus/moments.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/sizes.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"

#define ROUNDING 0.004       /* the error in a row's mean that its cells' width causes */
#define SPAN_OBSERVATIONS 30 /* independent observations in a row of spans */

/* The relative difference between the footprint when a reuse comes and that at any time. */
#define REUSE_BIAS 0.03

/* The relative error of a footprint that is worked out from misses is STEADY_ERROR + t /
 * STEADY_FOR_S. */
#define STEADY_ERROR 0.02
#define STEADY_FOR_S (6 * 3600)

static double square(double x)
{
    return x * x;
}

/* The inverse-variance weighted mean of two estimates. */
static double weighted_mean(double a, double a_variance, double b, double b_variance)
{
    return b_variance > 0 ? b + (a - b) * b_variance / (a_variance + b_variance) : b;
}

/* The growth across a row is perfectly correlated in the two, so its standard deviations are
 * subtracted, not its variances. */
static moments difference(moments whole, double whole_growth, moments part, double part_growth)
{
    double whole_width = fmin(whole_growth * whole.mean / sqrt(3), sqrt(whole.variance));
    double part_width = fmin(part_growth * part.mean / sqrt(3), sqrt(part.variance));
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
    double skew;
    double steady_bytes, steady_error, steady_growth; /* its footprint, from its own misses */
    const object_sizes *sizes;
} rest_row;

/* The variance of objects that come independently of each other, and of the growth in the row. */
static double steady_variance(const rest_row *r, double footprint, double growth)
{
    return footprint * r->sizes->mean + square(growth * footprint) / 3;
}

static moments rest_of_spans(const rest_row *r, distribution whole, distribution part)
{
    moments all = moments_of(whole, false), theirs = moments_of(part, false);
    moments rest = difference(all, r->whole->growth, theirs, r->part->growth);
    double rounding = square(ROUNDING) * (all.variance + square(all.mean));
    rest.mean = weighted_mean(r->steady_bytes, square(r->steady_error), rest.mean, rounding);
    double growth = fmin(r->steady_growth, r->whole->growth * all.mean / fmax(1, rest.mean));
    double steady = steady_variance(r, rest.mean, growth);
    for (const dominant_object *g = r->sizes->dominant;
         g < r->sizes->dominant + r->sizes->dominant_count; g++) {
        double chance = sizes_chance_within(g, grid_t_middle(r->t));
        steady += square(g->bytes) * chance * (1 - chance);
    }
    steady = fmin(steady, all.variance);
    rest.variance = weighted_mean(steady, square(steady), rest.variance, square(theirs.variance));
    return rest;
}

/* The whole's row has two parts: the part's reuses convolved with the rest's spans, and the rest's
 * reuses convolved with the part's spans. This solves for the rest's reuses. */
static moments rest_of_reuses(const rest_row *r, bool bytes, moments spans, moments guess)
{
    const row *whole = r->whole, *part = r->part;
    double all = volume_weight(whole->reused, bytes), theirs = volume_weight(part->reused, bytes);
    if (theirs >= all)
        return guess;
    double their_share = theirs / all;
    double their_bytes =
        moments_of(part->reuses, bytes).mean + spans.mean * (1 + part->skew * whole->growth);
    moments mixed = moments_of(whole->reuses, bytes),
            visible = moments_of(part->visible_spans, false);
    double rounding = square(ROUNDING * mixed.mean * their_share);
    mixed.mean = (mixed.mean - their_share * their_bytes) / (1 - their_share);
    visible.mean *= 1 + r->skew * part->growth;
    moments found = difference(mixed, whole->growth, visible, part->growth);

    /* Spans are measured at other moments than reuses, and a few reuses have most of the bytes.
     * Both limit the effective number of observations. */
    double count = bytes ? r->weight.bytes / r->sizes->mean : r->weight.requests;
    count = fmax(1, fmin(SPAN_OBSERVATIONS, count));
    double error_variance =
        visible.variance / count +
        (rounding + square(their_share) * spans.variance / count) / square(1 - their_share);
    double guess_error_variance = square(REUSE_BIAS * guess.mean) + guess.variance / count;
    return (moments){weighted_mean(guess.mean, guess_error_variance, found.mean, error_variance),
                     weighted_mean(guess.variance, square(guess.variance), found.variance,
                                   square(visible.variance + count * error_variance))};
}

/* A dominant object's reuse distance is at least its own size, far more than the row's others.
 * Adds those reuses, and returns their bytes. */
static double add_dominant_objects(log_histogram *h, const rest_row *r, double footprint)
{
    double added = 0;
    for (const dominant_object *g = r->sizes->dominant;
         g < r->sizes->dominant + r->sizes->dominant_count; g++) {
        double count = sizes_dominant_reuses(r->sizes, g, r->t, r->weight);
        count = fmin(count, (r->weight.bytes - added) / g->bytes);
        if (count <= 0 || g->bytes < footprint / 10)
            continue;
        double others = footprint - g->bytes * sizes_chance_within(g, grid_t_middle(r->t));
        others = fmax(others, footprint / 10);
        moments_add_lognormal(h, g->bytes,
                              (moments){others, steady_variance(r, others, r->steady_growth)},
                              (volume){0, count * g->bytes});
        added += count * g->bytes;
    }
    return added;
}

/* Where one dominant object makes most of the variance, a row is bimodal: some spans hold that
 * object and some do not. False, with nothing added, if there is no such object. */
static bool add_bimodal(log_histogram *h, const rest_row *r, moments wanted, volume weight)
{
    for (const dominant_object *g = r->sizes->dominant;
         g < r->sizes->dominant + r->sizes->dominant_count; g++) {
        double chance = sizes_chance_within(g, grid_t_middle(r->t));
        double bytes = fmax(wanted.mean - chance * g->bytes, wanted.mean / 10);
        moments others = {bytes, steady_variance(r, bytes, r->steady_growth)};
        if (square(g->bytes) * chance * (1 - chance) < fmax(others.variance, wanted.variance / 2))
            continue;
        moments_add_lognormal(h, g->bytes, others, volume_times(weight, chance));
        moments_add_lognormal(h, 0, others, volume_times(weight, 1 - chance));
        return true;
    }
    return false;
}

static void subtract_reuses(log_histogram *h, const rest_row *r, bool bytes)
{
    volume weight = r->weight;
    if (volume_weight(weight, bytes) <= 0)
        return;
    moments spans = rest_of_spans(r, r->whole->visible_spans, r->part->visible_spans);
    /* If the rest is most of the whole, the whole's row shows the dominant objects better than the
     * sample does. */
    bool rest_is_minor = r->part->footprint > spans.mean;
    double dominant_bytes = bytes && rest_is_minor ? add_dominant_objects(h, r, spans.mean) : 0;
    weight.bytes = fmax(0, weight.bytes - dominant_bytes);
    volume one_side = bytes ? (volume){0, weight.bytes} : (volume){weight.requests, 0};
    double mean_size = weight.requests > 0 ? weight.bytes / weight.requests : 0;
    double own_size =
        bytes ? fmax(mean_size, fmin(r->sizes->geometric_mean, weight.bytes / 3)) : mean_size;
    moments guess = {spans.mean + own_size, spans.variance + square(own_size - mean_size)};
    if (rest_is_minor && add_bimodal(h, r, guess, one_side))
        return;
    if (volume_weight(r->whole->reused, bytes) > 0 && dominant_bytes <= 0)
        moments_add_like(h, r->whole->reuses, bytes, rest_of_reuses(r, bytes, spans, guess),
                         one_side);
    else
        moments_add_lognormal(h, 0, guess, one_side);
}

/* Missed bytes give the footprint only if whole objects were sent, not ranges. So it is compared
 * with the difference of the two footprints at half a window, and rescaled if the two are far
 * apart. */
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

static double growth_of(const double footprint[GRID_T_ROWS], unsigned t)
{
    return footprint[t] > 0 ? rows_interpolate(footprint, grid_t_top(t)) / footprint[t] - 1 : 0;
}

static void subtract_cells(const snapshot *window, const rows *whole, const rows *part,
                           const miss_curve *misses, double seconds, descriptor *rest)
{
    double steady[GRID_T_ROWS];
    find_steady_footprint(window, misses, whole, part, steady);
    object_sizes sizes = sizes_of(rest, snapshot_seconds(window));
    double reuses[GRID_T_ROWS];
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        reuses[t] = misses_in_row(misses, t).requests;
    log_histogram h = {LOG_HISTOGRAM_OF_S_CELLS};
    for (unsigned t = 0; t < whole->count || t < part->count; t++) {
        double unsteadiness = STEADY_ERROR + grid_t_middle(t) / STEADY_FOR_S;
        rest_row r = {&whole->at[t],
                      &part->at[t],
                      t,
                      misses_in_row(misses, t),
                      rows_skew(t, reuses),
                      steady[t],
                      steady[t] * unsteadiness,
                      growth_of(steady, t),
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
}

static key_sample subtract_sample(const key_sample *whole, const descriptor *part)
{
    key_sample rest = {part->total.requests > 0 ? fmin(whole->rate, part->sample.rate)
                                                : whole->rate};
    for (size_t i = 0; i < whole->count; i++) {
        sample_entry e = whole->entries[i];
        const sample_entry *theirs = sample_find(&part->sample, e.key);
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

    AUTO_FREE rows *a = rows_new(whole, window), *b = rows_new(part, window);
    subtract_cells(window, a, b, &misses, descriptor_span_seconds(whole), &rest);
    tallies_normalize(&rest);
    return rest;
}
