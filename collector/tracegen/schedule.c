/* Time here counts requests. It passes in ticks: the objects that are due in one make their
 * requests, which are then sorted, and wait in a calendar queue for their next. */
#include "collector/tracegen/schedule.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/tracegen/fluid.h"
#include "collector/tracegen/quantiles.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum {
    TICK_REQUESTS = 16384,
    MAX_TICK_REQUESTS = 1 << 18,
    MAX_BUCKETS = 4096, /* of the calendar queue, each a tick long */
    PAGE_OBJECTS = 24,
    GAP_BITS = 4,
    GAP_CELLS = 56 << GAP_BITS,
    MANY_GAPS = 48, /* with more, an object's lifetime is its mean */
    STAGGER_ROUNDS = 5,
};

#define GOLDEN UINT64_C(0x9e3779b97f4a7c15)

typedef enum { GAPS_SHUFFLED, GAPS_RISING, GAPS_FALLING } gap_order;

typedef struct {
    double due;
    uint64_t serial, size;
    uint32_t cohort : 30, order : 2; /* a gap_order */
    uint32_t gaps, gaps_used;
    float gap_scale;
} object;

typedef struct page {
    struct page *next;
    size_t count;
    object objects[PAGE_OBJECTS];
} page;

/* Makes the objects of one popularity group. */
typedef struct {
    const popularity_group *group;
    quantiles sizes, gaps, places;
    double objects;          /* in a round */
    double mean_gaps;        /* of an object, in the span */
    double more_gaps;        /* a factor, for objects that stay through a stretched round */
    double longest_lifetime; /* of nearly all its objects */
    double trend;            /* the share of its objects whose gaps rise, or if negative fall */
    double stagger;          /* from -1 to 1: how far its rounds move from the others' */
    uint64_t serial, random; /* the serial number of its next object */

    double round, start, length, carry, offset;
    uint64_t started, count, order; /* in this round */
} cohort;

struct schedule {
    cohort *cohorts;
    double *next_object_at; /* by cohort: none of its new objects starts before this */
    size_t cohort_count;
    double rounds, round_length;

    page **buckets, *spare;
    size_t bucket_count;
    uint64_t tick;
    unsigned tick_bits;
    double tick_start, tick_end;

    schedule_entry *made, *sorted;
    uint32_t *times, *starts; /* of each entry that was made, and of each half step of time */
    size_t made_count, room;
};

/* Where a seeded permutation of [0, count) takes `x`, by walking one of the next power of two. */
static inline uint64_t shuffle(uint64_t x, uint64_t count, uint64_t seed)
{
    int bits = 64 - __builtin_clzll((count - 1) | 1), half = bits / 2 + 1;
    uint64_t mask = (UINT64_C(1) << bits) - 1;
    do {
        x = (x + seed) * (seed >> 20 | 1) & mask;
        x = ((x ^ x >> half) + (seed >> 32)) * GOLDEN & mask;
        x = ((x ^ x >> half) + (seed >> 48)) & mask;
    } while (x >= count);
    return x;
}

/* An object has one gap from each of as many equal shares of its cohort's. Every other share is
 * read from its far end, so that a long gap comes with a short one and lifetimes vary little. */
static inline double gap_quantile(uint64_t share, double within, double shares)
{
    return ((double)(int64_t)share + (share & 1 ? 1 - within : within)) / shares;
}

static double gap_of(const cohort *c, uint64_t share, double within, double shares)
{
    return quantiles_at(&c->gaps, gap_quantile(share, within, shares));
}

/* The object must have a gap left. */
static inline double next_quantile(const object *o)
{
    uint64_t share = o->order == GAPS_SHUFFLED
                         ? shuffle(o->gaps_used, o->gaps, random_mix(o->serial))
                     : o->order == GAPS_RISING ? o->gaps_used
                                               : o->gaps - 1 - o->gaps_used;
    return gap_quantile(share, random_fraction(o->serial * GOLDEN), o->gaps);
}

static double lifetime_of(const cohort *c, uint32_t gaps, double within)
{
    if (gaps > MANY_GAPS)
        return gaps * c->gaps.mean;
    double lifetime = 0;
    for (uint32_t share = 0; share < gaps; share++)
        lifetime += gap_of(c, share, within, gaps);
    return lifetime;
}

static void enqueue(schedule *s, const object *o)
{
    page **bucket = &s->buckets[(uint64_t)(int64_t)o->due >> s->tick_bits & (s->bucket_count - 1)];
    if (!*bucket || (*bucket)->count == PAGE_OBJECTS) {
        page *fresh = s->spare ? s->spare : mem_array(1, sizeof *fresh);
        s->spare = fresh->next;
        fresh->next = *bucket;
        fresh->count = 0;
        *bucket = fresh;
    }
    (*bucket)->objects[(*bucket)->count++] = *o;
}

static void make_room(schedule *s)
{
    s->room = 2 * s->room + 64;
    s->made = mem_resize(s->made, s->room, sizeof *s->made);
    s->sorted = mem_resize(s->sorted, s->room, sizeof *s->sorted);
    s->times = mem_resize(s->times, s->room, sizeof *s->times);
}

static void run_object(schedule *s, object o)
{
    const cohort *c = &s->cohorts[o.cohort];
    uint64_t key = random_mix(o.serial);
    while (o.due < s->tick_end) {
        if (s->made_count == s->room)
            make_room(s);
        s->times[s->made_count] = (uint32_t)(2 * (o.due - s->tick_start));
        s->made[s->made_count++] = (schedule_entry){key, o.size, !o.gaps_used};
        if (o.gaps_used == o.gaps)
            return;
        o.due += o.gap_scale * quantiles_at(&c->gaps, next_quantile(&o));
        o.gaps_used++;
    }
    enqueue(s, &o);
}

/* If all cohorts' rounds ended together, the whole catalogue would change at once. So they drift
 * apart over the first rounds, and together again over the last. */
static double round_start(const schedule *s, const cohort *c, double round)
{
    double apart = fmax(0, fmin(fmin(round, s->rounds - round), STAGGER_ROUNDS));
    return (round + c->stagger * apart / (2 * STAGGER_ROUNDS)) * s->round_length;
}

static void start_round(const schedule *s, cohort *c)
{
    c->start = round_start(s, c, c->round);
    c->length = round_start(s, c, ++c->round) - c->start;
    /* Past the planned end, new objects wait until the last of the old ones are done. */
    c->start += c->round > s->rounds ? s->round_length / 2 : 0;
    c->carry += c->objects;
    c->count = (uint64_t)c->carry;
    c->carry -= (double)c->count;
    c->started = 0;
    c->order = random_next(&c->random);
    c->offset = random_unit(&c->random);
}

/* When an object of this lifetime starts, if `share` of the round's objects come before it. */
static double start_time(const cohort *c, double share, double lifetime)
{
    double room = c->length * (1 - c->group->before - c->group->after) - lifetime;
    double at = c->length * c->group->before + quantiles_at(&c->places, share) * MAX(room, 0);
    return c->start + (at < c->length - lifetime ? at : c->length - lifetime);
}

static object new_object(const schedule *s, cohort *c)
{
    double count = (double)(int64_t)c->count;
    double share = ((double)(int64_t)shuffle(c->started, c->count, c->order) + c->offset) / count;
    const quantile_piece *piece = quantiles_piece(&c->sizes, share);
    double gaps = c->group->kinds[piece - c->sizes.pieces].popularity - 1, lifetime = 0;
    object o = {.serial = c->serial++,
                .size = (uint64_t)(int64_t)(piece->base + piece->slope * share + 0.5),
                .cohort = (uint32_t)(c - s->cohorts)};
    if (gaps > 0) {
        o.gaps = (uint32_t)fmin(gaps * c->more_gaps + random_unit(&c->random), UINT32_MAX);
        /* A group's objects live about equally long, so those with more gaps have shorter ones. */
        double scale = c->mean_gaps / gaps * c->length / s->round_length;
        lifetime = scale * lifetime_of(c, o.gaps, random_fraction(o.serial * GOLDEN));
        if (lifetime > c->length) {
            scale *= c->length / lifetime;
            lifetime = c->length;
        }
        o.gap_scale = (float)scale;
        if (random_unit(&c->random) < fabs(c->trend))
            o.order = c->trend > 0 ? GAPS_RISING : GAPS_FALLING;
    }
    o.due =
        start_time(c, ((double)(int64_t)c->started++ + random_unit(&c->random)) / count, lifetime);
    o.due = o.due > s->tick_start ? o.due : s->tick_start;
    return o;
}

/* Returns when it is next needed. */
static double run_cohort(schedule *s, cohort *c)
{
    for (;;) {
        double lifetime = c->length * fmin(1, c->longest_lifetime / s->round_length);
        while (c->started < c->count) {
            double at =
                start_time(c, (double)(int64_t)c->started / (double)(int64_t)c->count, lifetime);
            if (at >= s->tick_end)
                return at;
            run_object(s, new_object(s, c));
        }
        start_round(s, c);
        if (c->start >= s->tick_end)
            return c->start;
    }
}

/* An object's next gap is three dependent reads away, so each read is prefetched for a whole page.
 */
static void fetch_gaps(const schedule *s, const page *due)
{
    const uint32_t *guides[PAGE_OBJECTS];
    for (size_t i = 0; i < due->count; i++)
        __builtin_prefetch(&s->cohorts[due->objects[i].cohort].gaps);
    for (size_t i = 0; i < due->count; i++) {
        const object *o = &due->objects[i];
        guides[i] = o->gaps_used < o->gaps
                        ? quantiles_guide(&s->cohorts[o->cohort].gaps, next_quantile(o))
                        : NULL;
        __builtin_prefetch(guides[i]);
    }
    for (size_t i = 0; i < due->count; i++)
        if (guides[i])
            __builtin_prefetch(s->cohorts[due->objects[i].cohort].gaps.pieces + *guides[i]);
}

static void run_tick(schedule *s)
{
    s->tick_start = s->tick_end;
    s->tick_end = (double)((s->tick + 1) << s->tick_bits);
    page **bucket = &s->buckets[s->tick++ & (s->bucket_count - 1)], *due = *bucket;
    *bucket = NULL;
    for (page *next; due; due = next) {
        next = due->next;
        for (size_t at = 0; next && at < sizeof *next; at += 64)
            __builtin_prefetch((const char *)next + at);
        fetch_gaps(s, due);
        for (size_t i = 0; i < due->count; i++)
            run_object(s, due->objects[i]);
        due->next = s->spare;
        s->spare = due;
    }
    for (size_t i = 0; i < s->cohort_count; i++)
        if (s->next_object_at[i] < s->tick_end)
            s->next_object_at[i] = run_cohort(s, &s->cohorts[i]);
}

const schedule_entry *schedule_next(schedule *s, size_t *count)
{
    for (s->made_count = 0; !s->made_count;)
        run_tick(s);
    size_t times = (size_t)2 << s->tick_bits;
    memset(s->starts, 0, times * sizeof *s->starts);
    for (size_t i = 0; i < s->made_count; i++)
        s->starts[s->times[i]]++;
    for (uint32_t i = 0, sum = 0; i < times; i++) {
        uint32_t here = s->starts[i];
        s->starts[i] = sum;
        sum += here;
    }
    for (size_t i = 0; i < s->made_count; i++)
        s->sorted[s->starts[s->times[i]]++] = s->made[i];
    *count = s->made_count;
    return s->sorted;
}

static void list_gaps(cohort *c, const popularity_group *group, const fluid *f)
{
    struct {
        double requests, gaps;
    } cells[GAP_CELLS] = {0};
    double size = popularity_group_size(group);
    for (size_t i = 0; i < group->reuse_count; i++) {
        double gap = fluid_reuse_gap(f, group->reuses[i], size);
        unsigned cell = grid_cell(gap, GAP_BITS, GAP_CELLS);
        cells[cell].requests += group->reuses[i].requests;
        cells[cell].gaps += group->reuses[i].requests * gap;
    }
    for (unsigned cell = 0; cell < GAP_CELLS; cell++)
        if (cells[cell].requests > 0)
            quantiles_add(&c->gaps, cells[cell].requests, cells[cell].gaps / cells[cell].requests,
                          (grid_top(cell, GAP_BITS) - grid_bottom(cell, GAP_BITS)) / 2);
    quantiles_finish(&c->gaps);
}

/* The front_loading that an object of `gaps` has if they rise. Policies that count hits do better
 * when the short gaps come first, though LRU does not care. */
static double front_loading_of_rising(const cohort *c, uint32_t gaps)
{
    enum { TRIES = 4 };
    double front_loading = 0;
    for (int i = 0; i < TRIES; i++) {
        double age = 0, ages = 0;
        for (uint32_t share = 0; share < gaps; share++) {
            ages += age;
            age += gap_of(c, share, (i + 0.5) / TRIES, gaps);
        }
        front_loading += (0.5 - ages / age / (gaps - 1)) / TRIES;
    }
    return front_loading;
}

/* Interest that fades steadily sorts every object's gaps in part, by some r, which makes
 * neighbouring gaps alike by r squared. Sorting that share of the objects fully does the same. */
static double trend_of(const cohort *c, uint32_t gaps)
{
    double r =
        gaps > 1 ? c->group->front_loading / fmax(front_loading_of_rising(c, gaps), 1e-3) : 0;
    return gaps == 2 ? r : r * fabs(r);
}

static void list_places(cohort *c)
{
    for (size_t i = 0; i < POPULARITY_PLACES; i++)
        if (c->group->places[i] > 0)
            quantiles_add(&c->places, c->group->places[i], ((double)i + 0.5) / POPULARITY_PLACES,
                          0.5 / POPULARITY_PLACES);
    if (!c->places.count)
        quantiles_add(&c->places, 1, 0.5, 0.5);
    quantiles_finish(&c->places);
}

static void start_cohort(const schedule *s, cohort *c, const popularity_group *group,
                         const fluid *f, double stretch)
{
    c->group = group;
    list_places(c);
    for (const popularity_kind *k = group->kinds; k < group->kinds + group->kind_count; k++)
        quantiles_add(&c->sizes, k->objects, k->size, k->spread);
    quantiles_finish(&c->sizes);
    if (group->reuse_count) {
        list_gaps(c, group, f);
        c->mean_gaps = c->gaps.weight / c->sizes.weight;
        uint32_t gaps = (uint32_t)fmin(ceil(c->mean_gaps), UINT32_MAX);
        c->longest_lifetime = fmax(lifetime_of(c, gaps, 0), lifetime_of(c, gaps, 1));
        c->trend = trend_of(c, gaps < MANY_GAPS ? gaps : MANY_GAPS);
    }
    /* A longer round has more objects. But long-lived popular objects get more requests instead,
     * and so do those that are too few for their number to be rounded. */
    double lifetime = c->mean_gaps * c->gaps.mean / s->round_length * stretch;
    bool stay = c->mean_gaps > MANY_GAPS && (lifetime > 0.5 || c->sizes.weight < 32);
    c->more_gaps = stay ? stretch : 1;
    c->longest_lifetime *= c->more_gaps;
    c->objects = c->sizes.weight * (stay ? 1 : stretch);
    c->stagger = (2 * random_unit(&c->random) - 1) * fmin(1, 2 * lifetime);
    c->carry = random_unit(&c->random);
    c->serial = random_next(&c->random);
}

schedule *schedule_new(const popularity_span *span, double requests, uint64_t seed)
{
    schedule *s = mem_array(1, sizeof *s);
    double span_requests = popularity_span_requests(span);
    double length = fmax(1, requests / span_requests);
    s->rounds = fmin(floor(1.02 * length), round(length));
    s->round_length = span_requests * length / s->rounds;

    AUTO_FREE fluid *f = mem_array(1, sizeof *f);
    fluid_of_span(f, span, s->rounds > STAGGER_ROUNDS ? length : length / s->rounds);
    s->cohort_count = span->group_count;
    s->cohorts = mem_array(s->cohort_count, sizeof *s->cohorts);
    s->next_object_at = mem_array(s->cohort_count, sizeof *s->next_object_at);
    for (size_t i = 0; i < s->cohort_count; i++) {
        s->cohorts[i].random = random_next(&seed);
        start_cohort(s, &s->cohorts[i], &span->groups[i], f, length / s->rounds);
    }

    double tick = fmax(fmax(TICK_REQUESTS, (double)s->cohort_count), s->round_length / MAX_BUCKETS);
    s->tick_bits = (unsigned)log2(fmax(1, fmin(fmin(tick, MAX_TICK_REQUESTS), s->round_length)));
    for (s->bucket_count = 1; s->bucket_count < MAX_BUCKETS &&
                              (double)(s->bucket_count << s->tick_bits) < s->round_length;)
        s->bucket_count *= 2;
    s->buckets = mem_array(s->bucket_count, sizeof(page *));
    s->starts = mem_array((size_t)2 << s->tick_bits, sizeof *s->starts);
    return s;
}

static void free_pages(page *first)
{
    for (page *next; first; first = next) {
        next = first->next;
        free(first);
    }
}

void schedule_free(schedule *s)
{
    if (!s)
        return;
    for (size_t i = 0; i < s->cohort_count; i++) {
        quantiles_free(&s->cohorts[i].sizes);
        quantiles_free(&s->cohorts[i].gaps);
        quantiles_free(&s->cohorts[i].places);
    }
    for (size_t i = 0; i < s->bucket_count; i++)
        free_pages(s->buckets[i]);
    free_pages(s->spare);
    MEM_FREE(s->cohorts, s->next_object_at, s->buckets, s->made, s->sorted, s->times, s->starts, s);
}
