#include "collector/drift/record.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/calculus/misses.h"
#include "core/base/mem.h"
#include "core/descriptor/curve.h"
#include "core/model/causes/causes.h"

enum {
    FIRST_ROW = 4 << GRID_T_BITS, /* whose top is the shortest age */
    TALLY_NUMBERS = sizeof(record_tally) / sizeof(double),
};

/* The mean square of a size over its squared mean, assumed where there is no sample. It is typical
 * of web pages. */
#define SIZE_SQUARE_RATIO 50.0
/* A curve's margin is about this many standard deviations. */
#define MARGIN_DEVIATIONS 2.5
#define LEAST_DECAYED_REQUESTS 0.01

typedef union {
    record_tally is;
    double numbers[TALLY_NUMBERS];
} flat_tally;

static uint64_t record_key(const char *class_name)
{
    return XXH3_64bits(class_name, strlen(class_name)) | 1;
}

static double guess_squares(volume v)
{
    return v.bytes * v.bytes * fmin(1, record_ratio(SIZE_SQUARE_RATIO, v.requests));
}

/* The coordinated sample has every huge object, and those decide the noise in bytes. */
static void set_size_variances(const descriptor *d, record_tally *t)
{
    weighted_tally *side = &t->by[BY_BYTES];
    double bytes = 0;
    for (size_t i = 0; i < d->sample.count; i++) {
        const sample_entry *e = &d->sample.entries[i];
        double size = (double)e->size, requests = (double)e->requests;
        double inverse_chance = record_ratio(1, sample_chance(d->sample.rate, e->size));
        bytes += inverse_chance * size * requests;
        t->size_squares += inverse_chance * size * size;
        side->weight_squares += inverse_chance * size * size * requests;
        side->repeat_variance += inverse_chance * size * size * requests * fmax(0, requests - 1);
    }
    /* Ranges and revalidations send less than the object. */
    double sent = fmin(1, record_ratio(d->total.bytes, bytes));
    side->repeat_variance *= sent * sent;
    side->weight_squares = bytes > 0 ? fmax(side->weight_squares * sent * sent,
                                            guess_squares(d->total) / SIZE_SQUARE_RATIO)
                                     : guess_squares(d->total);
    side->weight_squares += guess_squares(d->uncacheable);
    t->by[BY_REQUESTS].weight_squares = t->by[BY_REQUESTS].all;
}

static record_tally tally_of(const snapshot *s, size_t class_index, double cache_bytes)
{
    const descriptor *d = &s->classes[class_index];
    curve_point point = curve_of_snapshot(s, class_index, cache_bytes);
    miss_curve misses = misses_of(d);
    double footprint[GRID_T_ROWS];
    descriptor_mean_footprint(d, footprint);
    record_tally t = {0};
    for (int w = 0; w < WEIGHTS; w++) {
        weighted_tally *side = &t.by[w];
        side->storable = volume_weight(d->total, w);
        side->all = side->storable + volume_weight(d->uncacheable, w);
        side->hits = volume_weight(point.hits, w);
        side->sampling_variance = pow(volume_weight(point.margin, w) / MARGIN_DEVIATIONS, 2);
        if (2 * d->observed.requests > d->total.requests) {
            double rate =
                record_ratio(volume_weight(d->observed_hits, w), volume_weight(d->observed, w));
            side->with_status = side->all;
            side->excess_hits = rate * side->storable - side->hits;
        }
    }
    for (unsigned age = 0; age < RECORD_AGES; age++) {
        unsigned row = FIRST_ROW + (age << GRID_T_BITS);
        t.footprint[age] = (footprint[row] + footprint[row + 1]) / 2 * (double)s->window_s;
        for (int w = 0; w < WEIGHTS; w++)
            t.by[w].reuses[age] = fmax(0, t.by[w].storable - volume_weight(misses.at[row + 1], w));
    }
    set_size_variances(d, &t);
    fetch_tally_add(&t.fetches, d, cache_bytes);
    if (d->misses) {
        t.with_causes = fmin(d->total.requests, d->misses->traffic.requests);
        t.variants = d->misses->causes[CAUSE_KEY_VARIANT].requests;
    }
    return t;
}

static void set_window_variances(record *r)
{
    for (size_t i = 0; i < r->count; i++)
        for (weighted_tally *side = r->classes[i].tally.by; side < r->classes[i].tally.by + WEIGHTS;
             side++)
            side->window_variance = record_ratio(side->hits * side->hits, side->all);
}

static void offer_param(record_class *c, const char *name, double misses)
{
    if (*name && misses > c->param_misses) {
        snprintf(c->param, sizeof c->param, "%s", name);
        c->param_misses = misses;
    }
}

static void find_param(const miss_tally *t, record_class *c)
{
    for (size_t i = 0; t && i < t->name_count; i++)
        if (t->names[i].kind == NAME_OF_PARAM)
            offer_param(c, t->names[i].text, t->names[i].misses.requests);
}

COMPARATOR(by_key, record_class, ASCENDING(key));

record record_of(const snapshot *s, double cache_bytes, double age_s)
{
    double seconds = (double)s->window_s, covered_s = snapshot_seconds(s);
    double began_s = fmax(0, s->stack_age_s - covered_s);
    double eviction_age_s = curve_of_snapshot(s, CURVE_ALL, cache_bytes).eviction_age_s;
    record r = {
        .period = {.windows = 1,
                   .seconds = seconds,
                   .covered_s = covered_s,
                   .byte_seconds = cache_bytes * seconds,
                   .age_seconds = fmax(began_s, age_s) * seconds,
                   .full_s = eviction_age_s > 0 && eviction_age_s <= began_s ? seconds : 0,
                   .lines = (double)s->lines,
                   .caches = 1},
        .classes = mem_array(s->class_count + 1, sizeof *r.classes),
        .count = s->class_count + 1,
    };
    r.classes[0] = (record_class){RECORD_WHOLE, mem_text("*")};
    for (size_t i = 0; i < s->class_count; i++) {
        const char *name = s->classes[i].name;
        r.classes[i + 1] =
            (record_class){record_key(name), mem_text(name), tally_of(s, i, cache_bytes)};
        record_add_tally(&r.classes[0].tally, &r.classes[i + 1].tally);
        find_param(s->classes[i].misses, &r.classes[i + 1]);
        find_param(s->classes[i].misses, &r.classes[0]);
    }
    mem_sort(r.classes, r.count, sizeof *r.classes, by_key);
    set_window_variances(&r);
    return r;
}

void record_clear(record *r)
{
    for (size_t i = 0; i < r->count; i++)
        free(r->classes[i].name);
    free(r->classes);
    *r = (record){0};
}

static record_class *find_class(const record *r, uint64_t key)
{
    const record_class wanted = {key};
    return r->count ? bsearch(&wanted, r->classes, r->count, sizeof wanted, by_key) : NULL;
}

const char *record_param(const record *r, uint64_t key)
{
    const record_class *c = find_class(r, key);
    return c ? c->param : "";
}

const record_tally *record_find(const record *r, uint64_t key)
{
    const record_class *c = find_class(r, key);
    return c ? &c->tally : NULL;
}

void record_add_tally(record_tally *into, const record_tally *more)
{
    flat_tally sum = {*into}, term = {*more};
    for (size_t i = 0; i < TALLY_NUMBERS; i++)
        sum.numbers[i] += term.numbers[i];
    *into = sum.is;
}

void record_add_period(record_period *into, const record_period *more)
{
    into->windows += more->windows;
    into->seconds += more->seconds;
    into->covered_s += more->covered_s;
    into->byte_seconds += more->byte_seconds;
    into->age_seconds += more->age_seconds;
    into->full_s += more->full_s;
    into->lines += more->lines;
    into->caches += more->caches;
}

void record_add(record *into, const record *more)
{
    record_add_period(&into->period, &more->period);
    into->classes = mem_resize(into->classes, into->count + more->count, sizeof *into->classes);
    const record before = *into;
    for (size_t i = 0; i < more->count; i++) {
        const record_class *c = &more->classes[i];
        record_class *known = find_class(&before, c->key);
        if (known)
            record_add_tally(&known->tally, &c->tally);
        else
            *(known = &into->classes[into->count++]) =
                (record_class){c->key, c->name ? mem_text(c->name) : NULL, c->tally};
        offer_param(known, c->param, c->param_misses);
    }
    if (into->count > before.count)
        mem_sort(into->classes, into->count, sizeof *into->classes, by_key);
}

void record_decay(record *r, double factor)
{
    record_period *p = &r->period;
    double *const sums[] = {&p->windows,     &p->seconds, &p->covered_s, &p->byte_seconds,
                            &p->age_seconds, &p->full_s,  &p->lines,     &p->caches};
    for (size_t i = 0; i < COUNT_OF(sums); i++)
        *sums[i] *= factor;
    size_t kept = 0;
    for (record_class *c = r->classes; c < r->classes + r->count; c++) {
        flat_tally flat = {c->tally};
        for (size_t i = 0; i < TALLY_NUMBERS; i++)
            flat.numbers[i] *= factor;
        if (c->key == RECORD_WHOLE || flat.is.by[BY_REQUESTS].all >= LEAST_DECAYED_REQUESTS)
            r->classes[kept++] = (record_class){c->key, c->name, flat.is};
        else
            free(c->name);
    }
    r->count = kept;
}

void record_as_one_cache(record *sum, size_t count)
{
    double each = record_ratio(1, (double)count);
    sum->period.windows *= each;
    sum->period.seconds *= each;
    sum->period.covered_s *= each;
    sum->period.age_seconds *= each;
    sum->period.full_s *= each;
    set_window_variances(sum);
}
