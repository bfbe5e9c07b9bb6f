/* This differs from the paper's Algorithm 1 in three ways.
 *
 * A row is up to a quarter as wide as its t, and every class's bytes grow with t. Convolving the
 * rows as they are would treat that common growth as independent noise, and the sum of many
 * classes would have steps. So the growth is removed from each class first, and added once to the
 * sum.
 *
 * Rows of short t run from a kilobyte to a gigabyte, which is too wide for one linear grid. No
 * term is negative, so the low end of a sum depends only on the low ends of the terms, and it is
 * computed again on a finer grid while enough traffic lies there. Bins are damped exponentially
 * before the transform, so that what lies past the grid's end does not wrap round.
 *
 * Each class needs the product of the transforms of all the others. Prefix and suffix products
 * give them all in linear time, and with no division. */
#include "collector/calculus/convolve.h"

#include <fftw3.h>
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "core/base/mem.h"

enum {
    FEWEST_BINS = 16,
    MOST_BINS = 64,
    LENGTHS = 3,   /* the powers of two from the one to the other */
    FINE_BINS = 8, /* a bin is fine enough if it lies this many bin widths above zero */
};

#define DAMPING 1e-7    /* over a whole grid */
#define FINE_STEP 0.03  /* the finest step that is needed, as a share of the least sum */
#define SPAN_SHARE 0.01 /* how much of the traffic a row of spans counts as */
/* The tolerated share of traffic times the relative width of its bins. */
#define COARSENESS_LIMIT 1e-4

/* Neighbouring bins are grouped while they have at most this share of the traffic, and their sizes
 * are within this ratio. */
#define GROUP_SHARE 1e-4
#define GROUP_RATIO 1.5
#define ROUND_OFF 1e-6

/* A volume is a complex number to FFTW, so one transform serves requests and bytes. */
typedef volume bin;

typedef struct {
    fftw_plan forward, backward;
    double damp[MOST_BINS], undamp[MOST_BINS];
} transform;

/* A distribution with the growth across its row removed: each point lies at `base + shrink *
 * bytes`. */
typedef struct {
    distribution list;
    volume sum;
    double base, shrink;
    double low, high, mean, variance;
    double growth_bytes; /* what was removed, over half a row */
} detrended;

/* A result that is being added to a histogram: its high end from a coarse grid, then its low end
 * from finer ones. */
typedef struct {
    log_histogram *into;
    volume weight;
    volume left; /* the part of it that is still to be placed */
    double share, growth;
    double stretch; /* corrects for reuses that are skewed to one end of their row */
    bool open;
} output;

typedef struct {
    detrended spans, reuses;
    double offset; /* the least of either */
    double skew;
    output out;
} addend;

typedef struct {
    const transform *transform;
    size_t bins;
    double origin, step; /* bin k is at origin + k * step */
    size_t coarse_bins;  /* bins below this may be done again on a finer grid */
} linear_grid;

/* One row's sum, and what all its grids have in common. */
typedef struct {
    _Alignas(64) bin in[MOST_BINS], out[MOST_BINS]; /* of a transform, aligned as FFTW planned it */
    addend *addends;
    size_t count;
    bin *spectra;  /* for each addend its spans', then the product of all the later ones' */
    detrended all; /* the mean, the variance and the growth of the sum of the spans */
    output together, spans; /* closed if each addend has its own */
    double origin, range;
    double finest; /* the least that any point lies above its addend's offset, if it does */
} convolution;

/* Constant once they are made. FFTW's planner is not thread-safe, but threads may share a plan. */
static transform transforms[LENGTHS];

static void plan_transforms(void)
{
    _Alignas(64) fftw_complex in[MOST_BINS], out[MOST_BINS];
    transform *t = transforms;
    for (int bins = FEWEST_BINS; bins <= MOST_BINS; bins *= 2, t++) {
        t->forward = fftw_plan_dft_1d(bins, in, out, FFTW_FORWARD, FFTW_ESTIMATE);
        t->backward = fftw_plan_dft_1d(bins, in, out, FFTW_BACKWARD, FFTW_ESTIMATE);
        for (int k = 0; k < bins; k++) {
            t->damp[k] = pow(DAMPING, (double)k / bins);
            t->undamp[k] = 1 / (t->damp[k] * bins);
        }
    }
}

static const transform *transform_of(size_t bins)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, plan_transforms);
    return &transforms[__builtin_ctzl(bins / FEWEST_BINS)];
}

static volume inverse_of(volume v)
{
    return (volume){v.requests > 0 ? 1 / v.requests : 0, v.bytes > 0 ? 1 / v.bytes : 0};
}

static detrended detrend(distribution list, double growth)
{
    detrended s = {.list = list};
    volume first = {0}, second = {0};
    for (const mass_point *a = list.points; a < list.points + list.count; a++) {
        volume_add(&s.sum, a->weight, 1);
        volume_add(&first, a->weight, a->bytes);
        volume_add(&second, a->weight, a->bytes * a->bytes);
    }
    volume unit = inverse_of(s.sum);
    double weights = MAX(1, (unit.requests > 0) + (unit.bytes > 0));
    s.mean = (first.requests * unit.requests + first.bytes * unit.bytes) / weights;
    double square = (second.requests * unit.requests + second.bytes * unit.bytes) / weights;
    double variance = MAX(0, square - s.mean * s.mean);
    /* A class whose reuses come at one exact interval shows less drift than its footprint has. */
    s.growth_bytes = MIN(growth * s.mean, sqrt(3 * variance));
    s.variance = MAX(0, variance - s.growth_bytes * s.growth_bytes / 3);
    s.shrink = variance > 0 ? sqrt(s.variance / variance) : 0;
    s.base = s.mean * (1 - s.shrink);
    s.low = s.base + s.shrink * list.points[0].bytes;
    s.high = s.base + s.shrink * list.points[list.count - 1].bytes;
    return s;
}

static double share_of(volume part, volume total)
{
    volume unit = inverse_of(total);
    return MAX(part.requests * unit.requests, part.bytes * unit.bytes);
}

static output output_of(log_histogram *into, volume weight, double share)
{
    volume all = {weight.requests > 0, weight.bytes > 0};
    return (output){into,  weight,       all,
                    share, .stretch = 1, .open = into && all.requests + all.bytes > 0};
}

/* Leaves the transform of a distribution, as shares of `whole`, in c->out. */
static void transform_distribution(convolution *c, const linear_grid *grid, const detrended *s,
                                   double offset, volume whole)
{
    memset(c->in, 0, grid->bins * sizeof *c->in);
    double scale = s->shrink / grid->step, shift = (s->base - offset) / grid->step;
    for (const mass_point *a = s->list.points; a < s->list.points + s->list.count; a++) {
        double position = MAX(0, shift + scale * a->bytes);
        if (position >= (double)grid->bins)
            break;
        int k = (int)position;
        volume_add(&c->in[k], a->weight, k + 1 - position);
        if ((size_t)k + 1 < grid->bins)
            volume_add(&c->in[k + 1], a->weight, position - k);
    }
    volume unit = inverse_of(whole);
    for (size_t k = 0; k < grid->bins; k++) {
        c->in[k].requests *= unit.requests * grid->transform->damp[k];
        c->in[k].bytes *= unit.bytes * grid->transform->damp[k];
    }
    fftw_execute_dft(grid->transform->forward, (fftw_complex *)c->in, (fftw_complex *)c->out);
}

static inline bin times(bin a, bin b)
{
    return (bin){a.requests * b.requests - a.bytes * b.bytes,
                 a.requests * b.bytes + a.bytes * b.requests};
}

/* Bins that go into the histogram together, at their mean. */
typedef struct {
    volume part;
    double moment, first_bytes;
} bin_group;

static double weight_of(volume part)
{
    return part.requests + part.bytes;
}

static void output_group(const output *o, const linear_grid *grid, const bin_group *c)
{
    double bytes = o->stretch * c->moment / weight_of(c->part);
    log_histogram_add_near(
        o->into, bytes, MAX(o->growth * bytes, grid->step / 2),
        (volume){c->part.requests * o->weight.requests, c->part.bytes * o->weight.bytes});
}

static void output_bins(const output *o, const linear_grid *grid, const bin *bins, size_t first)
{
    bin_group c = {0};
    for (size_t k = first; k < grid->bins; k++) {
        double bytes = grid->origin + (double)k * grid->step, weight = weight_of(bins[k]);
        double held = weight_of(c.part);
        bool full =
            (held + weight) * o->share > 2 * GROUP_SHARE || bytes > GROUP_RATIO * c.first_bytes;
        if (full && held > ROUND_OFF && weight > ROUND_OFF) {
            output_group(o, grid, &c);
            c = (bin_group){0};
            held = 0;
        }
        c.first_bytes = held > ROUND_OFF ? c.first_bytes : bytes;
        c.moment += weight * bytes;
        volume_add(&c.part, bins[k], 1);
    }
    if (weight_of(c.part) > 0)
        output_group(o, grid, &c);
}

/* Transforms c->in back to bins, which add up to `left`. */
static bin *bins_of(convolution *c, const linear_grid *grid, volume left)
{
    fftw_execute_dft(grid->transform->backward, (fftw_complex *)c->in, (fftw_complex *)c->out);
    size_t last = grid->bins - 1;
    for (size_t k = 0; k < grid->bins; k++) {
        bin *b = &c->out[k];
        *b = (bin){MIN(left.requests, MAX(0, b->requests * grid->transform->undamp[k])),
                   MIN(left.bytes, MAX(0, b->bytes * grid->transform->undamp[k]))};
        volume_add(&left, *b, -1);
    }
    volume_add(&c->out[last], left, 1);
    return c->out;
}

/* Adds this grid's result to the output, except for a low end that needs a finer grid. */
static void output_grid(convolution *c, const linear_grid *grid, output *o)
{
    const bin *bins = bins_of(c, grid, o->left);
    double coarseness = 0;
    volume low = {0};
    for (size_t k = 0; k < grid->coarse_bins; k++) {
        coarseness +=
            MAX(bins[k].requests, bins[k].bytes) / (double)(FINE_BINS - grid->coarse_bins + k + 1);
        volume_add(&low, bins[k], 1);
    }
    o->open = coarseness * o->share > COARSENESS_LIMIT;
    o->left = low;
    output_bins(o, grid, bins, o->open ? grid->coarse_bins : 0);
}

static bool convolve_on_grid(convolution *c, const linear_grid *grid)
{
    size_t n = grid->bins;
    bin earlier[MOST_BINS], together[MOST_BINS];
    for (size_t k = 0; k < n; k++) {
        earlier[k] = (bin){1, 0};
        together[k] = (bin){0};
    }
    memcpy(&c->spectra[(2 * c->count - 1) * n], earlier, n * sizeof(bin));
    for (size_t i = c->count; i--;) {
        const addend *a = &c->addends[i];
        bin *own = &c->spectra[2 * i * n];
        transform_distribution(c, grid, &a->spans, a->offset, a->spans.sum);
        memcpy(own, c->out, n * sizeof(bin));
        for (size_t k = 0; i && k < n; k++)
            (own - n)[k] = times(own[k], own[n + k]);
    }
    bool open = false;
    for (size_t i = 0; i < c->count; i++) {
        addend *a = &c->addends[i];
        const bin *own = &c->spectra[2 * i * n];
        if (a->out.open) {
            transform_distribution(c, grid, &a->reuses, a->offset, a->reuses.sum);
            for (size_t k = 0; k < n; k++)
                c->in[k] = times(c->out[k], times(earlier[k], own[n + k]));
            output_grid(c, grid, &a->out);
            open |= a->out.open;
        } else if (c->together.open && a->reuses.list.count) {
            transform_distribution(c, grid, &a->reuses, a->offset, c->together.weight);
            for (size_t k = 0; k < n; k++)
                volume_add(&together[k], times(c->out[k], times(earlier[k], own[n + k])), 1);
        }
        for (size_t k = 0; k < n; k++)
            earlier[k] = times(earlier[k], own[k]);
    }
    if (c->together.open) {
        memcpy(c->in, together, n * sizeof(bin));
        output_grid(c, grid, &c->together);
    }
    if (c->spans.open) {
        memcpy(c->in, earlier, n * sizeof(bin));
        output_grid(c, grid, &c->spans);
    }
    return open || c->together.open || c->spans.open;
}

static void convolve_on_grids(convolution *c)
{
    linear_grid grid = {.bins = FEWEST_BINS, .origin = c->origin};
    while (grid.bins < MOST_BINS && c->range / (double)(grid.bins - 4) > FINE_STEP * c->origin)
        grid.bins *= 2;
    grid.step = MAX(c->range / (double)(grid.bins - 4), MAX(c->origin / 1024, 1));
    grid.transform = transform_of(grid.bins);
    for (;;) {
        double coarse_bins = ceil(FINE_BINS - grid.origin / grid.step);
        bool finer =
            grid.bins == MOST_BINS && coarse_bins > 0 && grid.step > MAX(16, c->finest / 16);
        grid.coarse_bins = finer ? (size_t)coarse_bins : 0;
        if (!convolve_on_grid(c, &grid))
            return;
        grid.step *= (coarse_bins - 0.5) / (MOST_BINS - 0.5);
    }
}

static double least_above(const detrended *s, double offset)
{
    for (size_t i = 0; i < s->list.count && i < 2; i++)
        if (s->base + s->shrink * s->list.points[i].bytes > offset)
            return s->base + s->shrink * s->list.points[i].bytes - offset;
    return INFINITY;
}

/* Makes the addends, and finds the range of their sum. finish() must follow. */
static void prepare(convolution *c, const term *terms, size_t count)
{
    *c = (convolution){.addends = mem_array(count, sizeof *c->addends), count, .finest = INFINITY};
    detrended *all = &c->all;
    double widest = 0, widths = 0;
    for (size_t i = 0; i < count; i++) {
        const row *r = terms[i].row;
        addend *a = &c->addends[i];
        *a = (addend){.spans = detrend(r->visible_spans, r->growth), .skew = r->skew};
        if (r->reuses.count)
            a->reuses = detrend(r->reuses, r->growth);
        a->offset = r->reuses.count ? MIN(a->spans.low, a->reuses.low) : a->spans.low;
        double width = MAX(a->spans.high, a->reuses.high) - a->offset;
        widest = MAX(widest, width);
        widths += width;
        c->origin += a->offset;
        c->finest = fmin(
            c->finest, fmin(least_above(&a->spans, a->offset), least_above(&a->reuses, a->offset)));
        all->mean += a->spans.mean;
        all->variance += a->spans.variance;
        all->growth_bytes += a->spans.growth_bytes;
    }
    c->range = MIN(1.1 * widths, 1.1 * (all->mean - c->origin) + 5 * sqrt(all->variance) + widest);
}

/* Convolves, if any output wants it, and frees the addends. */
static void finish(convolution *c, bool any_open)
{
    if (any_open) {
        c->spectra = mem_resize(NULL, 2 * c->count * MOST_BINS, sizeof *c->spectra);
        convolve_on_grids(c);
        free(c->spectra);
    }
    free(c->addends);
}

/* Adds `share` of the growth and the skew of an addend's reuses, once the others' spans are added
 * to them. */
static void add_growth(output *o, const addend *a, const detrended *all, double share)
{
    double bytes = all->mean - a->spans.mean + a->reuses.mean;
    double others = MAX(0, all->growth_bytes - a->spans.growth_bytes);
    if (bytes > 0) {
        o->growth += share * (others + a->reuses.growth_bytes) / bytes;
        o->stretch += share * a->skew * others / bytes;
    }
}

void convolve_apart(const term *terms, size_t count)
{
    convolution c;
    prepare(&c, terms, count);
    bool any = false;
    for (size_t i = 0; i < count; i++) {
        addend *a = &c.addends[i];
        a->out = output_of(terms[i].apart, a->reuses.sum, share_of(a->reuses.sum, terms[i].total));
        add_growth(&a->out, a, &c.all, 1);
        any |= a->out.open;
    }
    finish(&c, any);
}

void convolve_together(const term *terms, size_t count, log_histogram *reuses, log_histogram *spans,
                       double seconds)
{
    convolution c;
    prepare(&c, terms, count);
    volume reused = {0}, total = {0};
    for (size_t i = 0; i < count; i++) {
        volume_add(&reused, c.addends[i].reuses.sum, 1);
        volume_add(&total, terms[i].total, 1);
    }
    c.together = output_of(reuses, reused, share_of(reused, total));
    for (size_t i = 0; i < count && reused.requests > 0; i++)
        add_growth(&c.together, &c.addends[i], &c.all,
                   c.addends[i].reuses.sum.requests / reused.requests);
    c.spans = output_of(spans, (volume){seconds, 0}, SPAN_SHARE);
    c.spans.growth = c.all.mean > 0 ? c.all.growth_bytes / c.all.mean : 0;
    finish(&c, c.together.open || c.spans.open);
}

void convolve_growing(const term *terms, size_t count, double part, log_histogram *spans,
                      double seconds)
{
    enum { SLICES = 16 };
    double bytes[SLICES] = {0}, slice = part / SLICES;
    for (size_t i = 0; i < count; i++) {
        distribution list = terms[i].row->spans;
        size_t k = 0;
        double room = slice;
        for (const mass_point *a = list.points; a < list.points + list.count && k < SLICES; a++) {
            double chance = a->weight.requests;
            for (; chance >= room && k < SLICES; room = slice) {
                bytes[k++] += a->bytes * room / slice;
                chance -= room;
            }
            if (k < SLICES)
                bytes[k] += a->bytes * chance / slice;
            room -= chance;
        }
    }
    for (size_t k = 0; k < SLICES; k++)
        log_histogram_add_near(spans, bytes[k], 0, (volume){seconds * slice, 0});
}
