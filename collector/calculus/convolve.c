/* Three things set this apart from the paper's Algorithm 1.
 *
 * A row is up to a quarter as wide as its t, and every class's bytes grow with t. Convolving rows
 * as they are would treat that shared growth as independent noise, and many classes would add up to
 * a staircase. So it is taken out of each class first, and put back once, in the sum.
 *
 * Short rows run from a kilobyte to a gigabyte, too far for one linear grid. No term is negative,
 * so the low end of a sum depends only on the low ends of the terms, and it is done again on a
 * finer grid for as long as enough traffic lies there. Bins are damped exponentially before the
 * transform, so what lies past a grid's end fades rather than wraps round.
 *
 * Each class needs the product of all the others' spectra. Running products from both ends give
 * them all in time that grows in step with the number of classes, and with no division. */
#include "collector/calculus/convolve.h"

#include <fftw3.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

enum {
    FEWEST_BINS = 16,
    MOST_BINS = 64,
    LENGTHS = 3,    /* the powers of two from the one to the other */
    SHARP_BINS = 8, /* a bin is fine enough if it is this many of its widths above zero */
};

#define DAMPING 1e-7    /* over a whole grid */
#define FINE_STEP 0.03  /* of the least sum: no row is done on more bins than this needs */
#define BLUR_LIMIT 1e-4 /* a share of the traffic, times the relative width of its bin */
#define SPAN_SHARE 0.01 /* how much of the traffic a row of spans counts as */

/* Neighbouring bins are placed as one while they are this light, and within this ratio of sizes. */
#define CLUMP_SHARE 1e-4
#define CLUMP_RATIO 1.5
#define ROUND_OFF 1e-6

/* A volume is a complex number to FFTW, so one transform serves requests and bytes. */
typedef volume bin;

typedef struct {
    fftw_plan forward, backward;
    double damp[MOST_BINS], undamp[MOST_BINS];
} transform;

/* Atoms without their drift: each lies at `base + shrink * bytes`. */
typedef struct {
    atom_list list;
    volume sum;
    double base, shrink;
    double low, high, mean, variance;
    double drift_bytes; /* what was taken out, over half a row */
} spread;

/* A distribution on its way into a histogram, from the top down. */
typedef struct {
    log_histogram *into;
    volume weight;
    volume left; /* the part of it that is still to be placed */
    double share, drift;
    double stretch; /* for reuses that lean to one end of their row */
    bool open;
} outlet;

typedef struct {
    spread spans, reuses;
    double offset; /* the least of either */
    double lean;
    outlet out;
} addend;

typedef struct {
    const transform *transform;
    size_t bins;
    double origin, step; /* bin k is at origin + k * step */
    size_t blurred;      /* bins below this may be done again on a finer grid */
} level;

struct convolver {
    transform transforms[LENGTHS];
    bin *in, *out;
    addend *addends;
    bin *spectra; /* for each addend its spans', then the product of all the later ones' */
    size_t capacity;
};

/* FFTW's planner is shared by the whole process, and only execution is thread-safe. */
static pthread_mutex_t planner = PTHREAD_MUTEX_INITIALIZER;

convolver *convolver_new(void)
{
    convolver *c = mem_array(1, sizeof *c);
    c->in = (bin *)fftw_alloc_complex(2 * MOST_BINS);
    if (!c->in)
        abort();
    c->out = c->in + MOST_BINS;
    return c;
}

void convolver_free(convolver *c)
{
    if (!c)
        return;
    pthread_mutex_lock(&planner);
    for (transform *t = c->transforms; t < c->transforms + LENGTHS; t++) {
        if (t->forward) {
            fftw_destroy_plan(t->forward);
            fftw_destroy_plan(t->backward);
        }
    }
    pthread_mutex_unlock(&planner);
    fftw_free(c->in);
    free(c->addends);
    free(c->spectra);
    free(c);
}

static const transform *transform_of(convolver *c, size_t bins)
{
    transform *t = &c->transforms[__builtin_ctzl(bins / FEWEST_BINS)];
    if (t->forward)
        return t;
    fftw_complex *in = (fftw_complex *)c->in, *out = (fftw_complex *)c->out;
    pthread_mutex_lock(&planner);
    t->forward = fftw_plan_dft_1d((int)bins, in, out, FFTW_FORWARD, FFTW_ESTIMATE);
    t->backward = fftw_plan_dft_1d((int)bins, in, out, FFTW_BACKWARD, FFTW_ESTIMATE);
    pthread_mutex_unlock(&planner);
    for (size_t k = 0; k < bins; k++) {
        t->damp[k] = pow(DAMPING, (double)k / (double)bins);
        t->undamp[k] = 1 / (t->damp[k] * (double)bins);
    }
    return t;
}

static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

static volume inverse_of(volume v)
{
    return (volume){v.requests > 0 ? 1 / v.requests : 0, v.bytes > 0 ? 1 / v.bytes : 0};
}

static spread spread_of(atom_list list, double drift)
{
    spread s = {.list = list};
    volume first = {0}, second = {0};
    for (const atom *a = list.atoms; a < list.atoms + list.count; a++) {
        volume_add(&s.sum, a->weight, 1);
        volume_add(&first, a->weight, a->bytes);
        volume_add(&second, a->weight, a->bytes * a->bytes);
    }
    volume unit = inverse_of(s.sum);
    double weights = larger(1, (unit.requests > 0) + (unit.bytes > 0));
    s.mean = (first.requests * unit.requests + first.bytes * unit.bytes) / weights;
    double square = (second.requests * unit.requests + second.bytes * unit.bytes) / weights;
    double variance = larger(0, square - s.mean * s.mean);
    /* A class whose reuses come at one exact interval shows less drift than its footprint has. */
    s.drift_bytes = smaller(drift * s.mean, sqrt(3 * variance));
    s.variance = larger(0, variance - s.drift_bytes * s.drift_bytes / 3);
    s.shrink = variance > 0 ? sqrt(s.variance / variance) : 0;
    s.base = s.mean * (1 - s.shrink);
    s.low = s.base + s.shrink * list.atoms[0].bytes;
    s.high = s.base + s.shrink * list.atoms[list.count - 1].bytes;
    return s;
}

static double share_of(volume part, volume total)
{
    volume unit = inverse_of(total);
    return larger(part.requests * unit.requests, part.bytes * unit.bytes);
}

static outlet outlet_of(log_histogram *into, volume weight, double share)
{
    volume all = {weight.requests > 0, weight.bytes > 0};
    return (outlet){into,  weight,       all,
                    share, .stretch = 1, .open = into && all.requests + all.bytes > 0};
}

/* Leaves the spectrum of a spread, as parts of `whole`, in c->out. */
static void transform_spread(convolver *c, const level *l, const spread *s, double offset,
                             volume whole)
{
    memset(c->in, 0, l->bins * sizeof *c->in);
    double scale = s->shrink / l->step, shift = (s->base - offset) / l->step;
    for (const atom *a = s->list.atoms; a < s->list.atoms + s->list.count; a++) {
        double place = larger(0, shift + scale * a->bytes);
        if (place >= (double)l->bins)
            break;
        int k = (int)place;
        volume_add(&c->in[k], a->weight, k + 1 - place);
        if ((size_t)k + 1 < l->bins)
            volume_add(&c->in[k + 1], a->weight, place - k);
    }
    volume unit = inverse_of(whole);
    for (size_t k = 0; k < l->bins; k++) {
        c->in[k].requests *= unit.requests * l->transform->damp[k];
        c->in[k].bytes *= unit.bytes * l->transform->damp[k];
    }
    fftw_execute(l->transform->forward);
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
} clump;

static double weight_of(volume part)
{
    return part.requests + part.bytes;
}

static void place(const outlet *o, const level *l, const clump *c)
{
    double bytes = o->stretch * c->moment / weight_of(c->part);
    log_histogram_add_near(
        o->into, bytes, larger(o->drift * bytes, l->step / 2),
        (volume){c->part.requests * o->weight.requests, c->part.bytes * o->weight.bytes});
}

static void place_from(const outlet *o, const level *l, const bin *bins, size_t first)
{
    clump c = {0};
    for (size_t k = first; k < l->bins; k++) {
        double bytes = l->origin + (double)k * l->step, weight = weight_of(bins[k]);
        double held = weight_of(c.part);
        bool full =
            (held + weight) * o->share > 2 * CLUMP_SHARE || bytes > CLUMP_RATIO * c.first_bytes;
        if (full && held > ROUND_OFF && weight > ROUND_OFF) {
            place(o, l, &c);
            c = (clump){0};
            held = 0;
        }
        c.first_bytes = held > ROUND_OFF ? c.first_bytes : bytes;
        c.moment += weight * bytes;
        volume_add(&c.part, bins[k], 1);
    }
    if (weight_of(c.part) > 0)
        place(o, l, &c);
}

/* Takes the spectrum in c->in back to bins that add up to just what the outlet has left. */
static bin *bins_of(convolver *c, const level *l, volume left)
{
    fftw_execute(l->transform->backward);
    size_t last = l->bins - 1;
    for (size_t k = 0; k < l->bins; k++) {
        bin *b = &c->out[k];
        *b = (bin){smaller(left.requests, larger(0, b->requests * l->transform->undamp[k])),
                   smaller(left.bytes, larger(0, b->bytes * l->transform->undamp[k]))};
        volume_add(&left, *b, -1);
    }
    volume_add(&c->out[last], left, 1);
    return c->out;
}

/* Places what this level has found, but for a low end that is worth a finer one. */
static void pour(convolver *c, const level *l, outlet *o)
{
    const bin *bins = bins_of(c, l, o->left);
    double blur = 0;
    volume low = {0};
    for (size_t k = 0; k < l->blurred; k++) {
        blur += larger(bins[k].requests, bins[k].bytes) / (double)(SHARP_BINS - l->blurred + k + 1);
        volume_add(&low, bins[k], 1);
    }
    o->open = blur * o->share > BLUR_LIMIT;
    o->left = low;
    place_from(o, l, bins, o->open ? l->blurred : 0);
}

/* What is common to a row's levels. */
typedef struct {
    size_t count;
    outlet together, spans; /* closed if each addend has its own */
    double origin, range;
    double finest; /* the least that any atom lies above its addend's offset, if it does */
} sum;

static bool run_level(convolver *c, const level *l, sum *s)
{
    size_t n = l->bins;
    bin earlier[MOST_BINS], together[MOST_BINS];
    for (size_t k = 0; k < n; k++) {
        earlier[k] = (bin){1, 0};
        together[k] = (bin){0};
    }
    memcpy(&c->spectra[(2 * s->count - 1) * n], earlier, n * sizeof(bin));
    for (size_t i = s->count; i--;) {
        const addend *a = &c->addends[i];
        bin *own = &c->spectra[2 * i * n];
        transform_spread(c, l, &a->spans, a->offset, a->spans.sum);
        memcpy(own, c->out, n * sizeof(bin));
        for (size_t k = 0; i && k < n; k++)
            (own - n)[k] = times(own[k], own[n + k]);
    }
    bool open = false;
    for (size_t i = 0; i < s->count; i++) {
        addend *a = &c->addends[i];
        const bin *own = &c->spectra[2 * i * n];
        if (a->out.open) {
            transform_spread(c, l, &a->reuses, a->offset, a->reuses.sum);
            for (size_t k = 0; k < n; k++)
                c->in[k] = times(c->out[k], times(earlier[k], own[n + k]));
            pour(c, l, &a->out);
            open |= a->out.open;
        } else if (s->together.open && a->reuses.list.count) {
            transform_spread(c, l, &a->reuses, a->offset, s->together.weight);
            for (size_t k = 0; k < n; k++)
                volume_add(&together[k], times(c->out[k], times(earlier[k], own[n + k])), 1);
        }
        for (size_t k = 0; k < n; k++)
            earlier[k] = times(earlier[k], own[k]);
    }
    if (s->together.open) {
        memcpy(c->in, together, n * sizeof(bin));
        pour(c, l, &s->together);
    }
    if (s->spans.open) {
        memcpy(c->in, earlier, n * sizeof(bin));
        pour(c, l, &s->spans);
    }
    return open || s->together.open || s->spans.open;
}

static void run_levels(convolver *c, sum *s)
{
    level l = {.bins = FEWEST_BINS, .origin = s->origin};
    while (l.bins < MOST_BINS && s->range / (double)(l.bins - 4) > FINE_STEP * s->origin)
        l.bins *= 2;
    l.step = larger(s->range / (double)(l.bins - 4), larger(s->origin / 1024, 1));
    l.transform = transform_of(c, l.bins);
    for (;;) {
        double blurred = ceil(SHARP_BINS - l.origin / l.step);
        bool finer = l.bins == MOST_BINS && blurred > 0 && l.step > larger(16, s->finest / 16);
        l.blurred = finer ? (size_t)blurred : 0;
        if (!run_level(c, &l, s))
            return;
        l.step *= (blurred - 0.5) / (MOST_BINS - 0.5);
    }
}

static double least_above(const spread *s, double offset)
{
    for (size_t i = 0; i < s->list.count && i < 2; i++)
        if (s->base + s->shrink * s->list.atoms[i].bytes > offset)
            return s->base + s->shrink * s->list.atoms[i].bytes - offset;
    return INFINITY;
}

/* Fills c->addends, and finds the range of their sum. Gives the mean and the drift of the spans'.
 */
static sum prepare(convolver *c, const term *terms, size_t count, spread *all)
{
    if (count > c->capacity) {
        c->addends = mem_resize(c->addends, count, sizeof *c->addends);
        c->spectra = mem_resize(c->spectra, 2 * count * MOST_BINS, sizeof *c->spectra);
        c->capacity = count;
    }
    sum s = {.count = count, .finest = INFINITY};
    double widest = 0, widths = 0;
    *all = (spread){0};
    for (size_t i = 0; i < count; i++) {
        const row *r = terms[i].row;
        addend *a = &c->addends[i];
        *a = (addend){.spans = spread_of(r->met_spans, r->drift), .lean = r->lean};
        if (r->reuses.count)
            a->reuses = spread_of(r->reuses, r->drift);
        a->offset = r->reuses.count ? smaller(a->spans.low, a->reuses.low) : a->spans.low;
        double width = larger(a->spans.high, a->reuses.high) - a->offset;
        widest = larger(widest, width);
        widths += width;
        s.origin += a->offset;
        s.finest = smaller(s.finest, smaller(least_above(&a->spans, a->offset),
                                             least_above(&a->reuses, a->offset)));
        all->mean += a->spans.mean;
        all->variance += a->spans.variance;
        all->drift_bytes += a->spans.drift_bytes;
    }
    s.range =
        smaller(1.1 * widths, 1.1 * (all->mean - s.origin) + 5 * sqrt(all->variance) + widest);
    return s;
}

/* Adds `share` of how an addend's reuses drift, and lean, among the others' spans. */
static void add_drift(outlet *o, const addend *a, const spread *all, double share)
{
    double bytes = all->mean - a->spans.mean + a->reuses.mean;
    double others = larger(0, all->drift_bytes - a->spans.drift_bytes);
    if (bytes > 0) {
        o->drift += share * (others + a->reuses.drift_bytes) / bytes;
        o->stretch += share * a->lean * others / bytes;
    }
}

void convolve_apart(convolver *c, const term *terms, size_t count)
{
    spread all;
    sum s = prepare(c, terms, count, &all);
    bool any = false;
    for (size_t i = 0; i < count; i++) {
        addend *a = &c->addends[i];
        a->out = outlet_of(terms[i].apart, a->reuses.sum, share_of(a->reuses.sum, terms[i].total));
        add_drift(&a->out, a, &all, 1);
        any |= a->out.open;
    }
    if (any)
        run_levels(c, &s);
}

void convolve_together(convolver *c, const term *terms, size_t count, log_histogram *reuses,
                       log_histogram *spans, double seconds)
{
    spread all;
    sum s = prepare(c, terms, count, &all);
    volume reused = {0}, total = {0};
    for (size_t i = 0; i < count; i++) {
        volume_add(&reused, c->addends[i].reuses.sum, 1);
        volume_add(&total, terms[i].total, 1);
    }
    s.together = outlet_of(reuses, reused, share_of(reused, total));
    for (size_t i = 0; i < count && reused.requests > 0; i++)
        add_drift(&s.together, &c->addends[i], &all,
                  c->addends[i].reuses.sum.requests / reused.requests);
    s.spans = outlet_of(spans, (volume){seconds, 0}, SPAN_SHARE);
    s.spans.drift = all.mean > 0 ? all.drift_bytes / all.mean : 0;
    if (s.together.open || s.spans.open)
        run_levels(c, &s);
}

void convolve_growing(const term *terms, size_t count, double part, log_histogram *spans,
                      double seconds)
{
    enum { SLICES = 16 };
    double bytes[SLICES] = {0}, slice = part / SLICES;
    for (size_t i = 0; i < count; i++) {
        atom_list list = terms[i].row->spans;
        size_t k = 0;
        double room = slice;
        for (const atom *a = list.atoms; a < list.atoms + list.count && k < SLICES; a++) {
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
