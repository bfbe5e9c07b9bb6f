#include "collector/drift/record.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/calculus/misses.h"
#include "core/base/mem.h"
#include "core/descriptor/curve.h"

enum {
    FIRST_ROW = 4 << GRID_T_BITS, /* whose top is the shortest age */
    TALLY_NUMBERS = sizeof(record_tally) / sizeof(double),
    PACKED_CLASS_BYTES = sizeof(uint64_t) + TALLY_NUMBERS * sizeof(float),
};

/* The mean square of a size over its squared mean, where no sample tells: that of web pages. */
#define HEAVY_TAIL 50.0
/* A curve's margin is about this many standard deviations. */
#define MARGIN_DEVIATIONS 2.5

typedef union {
    record_tally is;
    double numbers[TALLY_NUMBERS];
} flat_tally;

uint64_t record_key(const char *class_name)
{
    return XXH3_64bits(class_name, strlen(class_name)) | 1;
}

static double guess_squares(volume v)
{
    return v.bytes * v.bytes * fmin(1, record_ratio(HEAVY_TAIL, v.requests));
}

/* The coordinated sample has every huge object, and those decide the noise in bytes. */
static void weigh_objects(const descriptor *d, record_tally *t)
{
    record_side *side = &t->by[BY_BYTES];
    double bytes = 0;
    for (size_t i = 0; i < d->sample.count; i++) {
        const sample_entry *e = &d->sample.entries[i];
        double size = (double)e->size, requests = (double)e->requests;
        double stands_for = record_ratio(1, sample_chance(d->sample.rate, e->size));
        bytes += stands_for * size * requests;
        t->bulk += stands_for * size * size;
        side->squares += stands_for * size * size * requests;
        side->lumps += stands_for * size * size * requests * fmax(0, requests - 1);
    }
    /* Ranges and revalidations send less than the object. */
    double sent = fmin(1, record_ratio(d->total.bytes, bytes));
    side->lumps *= sent * sent;
    side->squares = bytes > 0
                        ? fmax(side->squares * sent * sent, guess_squares(d->total) / HEAVY_TAIL)
                        : guess_squares(d->total);
    side->squares += guess_squares(d->uncacheable);
    t->by[BY_REQUESTS].squares = t->by[BY_REQUESTS].all;
}

static double weight_of(volume v, int weight)
{
    return weight == BY_BYTES ? v.bytes : v.requests;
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
        record_side *side = &t.by[w];
        side->storable = weight_of(d->total, w);
        side->all = side->storable + weight_of(d->uncacheable, w);
        side->hits = weight_of(point.hits, w);
        side->sampling = pow(weight_of(point.margin, w) / MARGIN_DEVIATIONS, 2);
        if (2 * d->observed.requests > d->total.requests) {
            double rate = record_ratio(weight_of(d->observed_hits, w), weight_of(d->observed, w));
            side->seen = side->all;
            side->surplus = rate * side->storable - side->hits;
        }
    }
    for (unsigned age = 0; age < RECORD_AGES; age++) {
        unsigned row = FIRST_ROW + (age << GRID_T_BITS);
        t.footprint[age] = (footprint[row] + footprint[row + 1]) / 2 * (double)s->window_s;
        for (int w = 0; w < WEIGHTS; w++)
            t.by[w].reuses[age] = fmax(0, t.by[w].storable - weight_of(misses.at[row + 1], w));
    }
    weigh_objects(d, &t);
    return t;
}

static void set_swings(record *r)
{
    for (size_t i = 0; i < r->count; i++)
        for (record_side *side = r->classes[i].tally.by; side < r->classes[i].tally.by + WEIGHTS;
             side++)
            side->swing = record_ratio(side->hits * side->hits, side->all);
}

static int by_key(const void *a, const void *b)
{
    return COMPARE(((const record_class *)a)->key, ((const record_class *)b)->key);
}

record record_of(const snapshot *s, double cache_bytes, double age_s)
{
    double seconds = (double)s->window_s, covered_s = snapshot_seconds(s);
    double began_s = fmax(0, s->stack_age_s - covered_s);
    double eviction_age_s = curve_of_snapshot(s, CURVE_ALL, cache_bytes).eviction_age_s;
    record r = {
        .frame = {.windows = 1,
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
    }
    mem_sort(r.classes, r.count, sizeof *r.classes, by_key);
    set_swings(&r);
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

void record_add_frame(record_frame *into, const record_frame *more)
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
    record_add_frame(&into->frame, &more->frame);
    into->classes = mem_resize(into->classes, into->count + more->count, sizeof *into->classes);
    const record before = *into;
    for (size_t i = 0; i < more->count; i++) {
        const record_class *c = &more->classes[i];
        record_class *known = find_class(&before, c->key);
        if (known)
            record_add_tally(&known->tally, &c->tally);
        else
            into->classes[into->count++] =
                (record_class){c->key, c->name ? mem_text(c->name) : NULL, c->tally};
    }
    if (into->count > before.count)
        mem_sort(into->classes, into->count, sizeof *into->classes, by_key);
}

void record_side_by_side(record *sum, size_t count)
{
    double each = record_ratio(1, (double)count);
    sum->frame.windows *= each;
    sum->frame.seconds *= each;
    sum->frame.covered_s *= each;
    sum->frame.age_seconds *= each;
    sum->frame.full_s *= each;
    set_swings(sum);
}

void record_pack(const record *r, buffer *out)
{
    buffer_append(out, &r->frame, sizeof r->frame);
    for (size_t c = 0; c < r->count; c++) {
        flat_tally flat = {r->classes[c].tally};
        float numbers[TALLY_NUMBERS];
        /* Cube roots keep the squares of bytes within a float's range. */
        for (size_t i = 0; i < TALLY_NUMBERS; i++)
            numbers[i] = (float)cbrt(flat.numbers[i]);
        buffer_append(out, &r->classes[c].key, sizeof(uint64_t));
        buffer_append(out, numbers, sizeof numbers);
    }
}

bool record_unpack(const void *bytes, size_t length, record *out)
{
    *out = (record){0};
    if (length < sizeof out->frame || (length - sizeof out->frame) % PACKED_CLASS_BYTES)
        return false;
    memcpy(&out->frame, bytes, sizeof out->frame);
    out->count = (length - sizeof out->frame) / PACKED_CLASS_BYTES;
    out->classes = mem_array(out->count, sizeof *out->classes);
    for (size_t c = 0; c < out->count; c++) {
        const char *at = (const char *)bytes + sizeof out->frame + c * PACKED_CLASS_BYTES;
        float numbers[TALLY_NUMBERS];
        flat_tally flat;
        memcpy(&out->classes[c].key, at, sizeof(uint64_t));
        memcpy(numbers, at + sizeof(uint64_t), sizeof numbers);
        for (size_t i = 0; i < TALLY_NUMBERS; i++)
            flat.numbers[i] = (double)numbers[i] * numbers[i] * numbers[i];
        out->classes[c].tally = flat.is;
    }
    return true;
}
