/* AdaptSize (Berger et al., 2017): admits with the chance exp(-size / scale), and now and then
 * picks the scale whose request hit rate a Markov model of LRU puts highest. In the model an object
 * with request rate r and chance a is cached with probability x / (1 + x), where x = a (exp(r T) -
 * 1) and T is the time at which these fill the cache. Objects of about one size and rate go
 * together. */
#include <math.h>
#include <stdlib.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/model/cache/policy.h"

enum {
    SIZE_BITS = 2,
    SIZE_CELLS = 255,
    RATE_CELLS = 40,
    FIRST_INTERVAL = 4096, /* requests; it doubles */
    LAST_INTERVAL = 262144,
};

#define KEPT_SHARE 0.3 /* of the counts, from one interval to the next */
#define LEAST_COUNT 0.1
/* The counts decay only once their objects would fill the cache this many times. */
#define ENOUGH_FILLS 3

typedef struct {
    number_table counts; /* by key, with the size's cell in its low byte */
    double scale_bytes;
    uint64_t next_tuning;
} tuner;

typedef struct {
    double objects, requests, size, chance;
} object_group;

/* The hits in an interval, and the bytes held, at the characteristic time `time`. */
static volume model_at(const object_group *groups, size_t count, double time)
{
    volume sum = {0};
    for (const object_group *k = groups; k < groups + count; k++) {
        double odds = k->chance * expm1(fmin(k->requests / k->objects * time, 150));
        volume_add(&sum, (volume){k->requests, k->objects * k->size}, odds / (1 + odds));
    }
    return sum;
}

static double model_hits(object_group *groups, size_t count, double scale_bytes, double capacity)
{
    for (size_t i = 0; i < count; i++)
        groups[i].chance = exp(-groups[i].size / scale_bytes);
    /* The counts cover only a few intervals, so the search stops at four. */
    double low = 1e-7, high = 4;
    for (int round = 0; round < 14; round++) {
        double time = sqrt(low * high);
        *(model_at(groups, count, time).bytes > capacity ? &high : &low) = time;
    }
    return model_at(groups, count, low).requests;
}

static size_t list_groups(const number_table *counts, object_group *groups, double *bytes)
{
    HASH_EACH (s, counts) {
        unsigned cell = (uint8_t)s->key;
        object_group *k =
            &groups[cell * RATE_CELLS + grid_cell(s->value / LEAST_COUNT, 0, RATE_CELLS)];
        *k = (object_group){k->objects + 1, k->requests + s->value,
                            (grid_bottom(cell, SIZE_BITS) + grid_top(cell, SIZE_BITS)) / 2};
        *bytes += k->size;
    }
    size_t count = 0;
    for (size_t i = 0; i < (size_t)SIZE_CELLS * RATE_CELLS; i++)
        if (groups[i].objects > 0)
            groups[count++] = groups[i];
    return count;
}

static bool decay(void *slot, void *unused)
{
    (void)unused;
    return (((number_slot *)slot)->value *= KEPT_SHARE) >= LEAST_COUNT;
}

static void tune(tuner *t, double capacity)
{
    object_group *groups = mem_array((size_t)SIZE_CELLS * RATE_CELLS, sizeof *groups);
    double bytes = 0, best = 0;
    size_t count = list_groups(&t->counts, groups, &bytes);
    for (int halvings = 0; bytes > capacity && ldexp(capacity, -halvings) >= 16; halvings++) {
        double hits = model_hits(groups, count, ldexp(capacity, -halvings), capacity);
        if (hits > best) {
            best = hits;
            t->scale_bytes = ldexp(capacity, -halvings);
        }
    }
    if (bytes > ENOUGH_FILLS * capacity)
        HASH_REBUILD(&t->counts, t->counts.slot_count, decay, NULL);
    free(groups);
}

static void observe(const cache_view *c, const cache_request *r, void *state)
{
    tuner *t = state;
    HASH_AT(&t->counts, r->key << 8 | grid_cell((double)r->size, SIZE_BITS, SIZE_CELLS))->value++;
    if (c->requests >= FIRST_INTERVAL && c->requests >= t->next_tuning) {
        tune(t, (double)c->capacity);
        t->next_tuning = c->requests + (c->requests < LAST_INTERVAL ? c->requests : LAST_INTERVAL);
    }
}

/* Until there has been more than fits, everything is admitted. */
static bool admits(cache_view *c, const cache_request *r, double unused, void *state)
{
    (void)unused;
    const tuner *t = state;
    return !t->scale_bytes || probability_admission.admits(c, r, t->scale_bytes, NULL);
}

static void clear(void *state)
{
    HASH_FREE(&((tuner *)state)->counts);
}

const admission adaptsize_admission = {
    "adaptsize",        NULL,          NULL, 0, admits, .state_bytes = sizeof(tuner),
    .observe = observe, .clear = clear};
