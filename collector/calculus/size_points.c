/* An LRU cache holds what was used within its eviction age. So that age is the t at which the
 * classes' mean footprints add up to its size, and each class holds its own footprint there. */
#include "collector/calculus/size_points.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

/* A moment on the way from an empty cache to the whole stack: t 0, each row's middle, the end. */
enum { STOPS = GRID_T_ROWS + 2 };

enum { SIZE_OCTAVES = 61 };

typedef struct {
    const snapshot *snapshot;
    const rows *const *classes;
    double seconds[STOPS], bytes[STOPS];
} ascent;

static double class_bytes(const ascent *a, size_t i, unsigned stop)
{
    const descriptor *d = &a->snapshot->classes[i];
    if (!stop)
        return 0;
    double read = a->classes[i]->at[stop <= GRID_T_ROWS ? stop - 1 : GRID_T_ROWS - 1].footprint;
    if (d->footprint_bytes <= 0)
        return read;
    return stop <= GRID_T_ROWS ? fmin(read, d->footprint_bytes) : d->footprint_bytes;
}

static void climb(ascent *a)
{
    double age_s = a->snapshot->stack_age_s;
    for (unsigned stop = 1; stop < STOPS; stop++) {
        a->seconds[stop] = grid_t_middle(stop <= GRID_T_ROWS ? stop - 1 : GRID_T_ROWS - 1);
        if (age_s > 0)
            a->seconds[stop] = fmin(a->seconds[stop], age_s);
        for (size_t i = 0; i < a->snapshot->class_count; i++)
            a->bytes[stop] += class_bytes(a, i, stop);
    }
}

/* The first stop that fills a cache, which some stop must, and how far towards it that happens. */
static unsigned stop_that_fills(const ascent *a, double cache_bytes, double *part)
{
    unsigned stop = 1;
    while (a->bytes[stop] < cache_bytes)
        stop++;
    *part = (cache_bytes - a->bytes[stop - 1]) / (a->bytes[stop] - a->bytes[stop - 1]);
    return stop;
}

static double age_at(const ascent *a, double cache_bytes)
{
    double part;
    unsigned stop = stop_that_fills(a, cache_bytes, &part);
    return a->seconds[stop - 1] + part * (a->seconds[stop] - a->seconds[stop - 1]);
}

/* A class's bytes in use, by the size of their objects, from its sample. */
typedef struct {
    double shares[SIZE_OCTAVES], sizes[SIZE_OCTAVES];
    unsigned first, end;
} size_mix;

static size_mix size_mix_of(const key_sample *sample)
{
    size_mix m = {.first = SIZE_OCTAVES};
    double all = 0;
    for (size_t i = 0; i < sample->count; i++) {
        double size = (double)sample->entries[i].size;
        double bytes = size / sample_chance(sample->rate, sample->entries[i].size);
        unsigned k = grid_cell(size, 0, SIZE_OCTAVES);
        m.shares[k] += bytes;
        m.sizes[k] += bytes * size;
        m.first = k < m.first ? k : m.first;
        m.end = k < m.end ? m.end : k + 1;
        all += bytes;
    }
    if (!(all > 0))
        return (size_mix){.shares = {1}, .end = 1};
    for (unsigned k = m.first; k < m.end; k++) {
        m.sizes[k] = m.shares[k] > 0 ? m.sizes[k] / m.shares[k] : 0;
        m.shares[k] /= all;
    }
    return m;
}

/* Objects are not a fluid. One of size s stays only until the cache's size less s has come after
 * it, so large ones get less than their share, and some room is always empty. This follows the
 * renewal function of the arriving sizes, to first order. */
static void allow_for_sizes(snapshot *s, const size_mix *mixes, size_t r)
{
    double size = grid_size_point_bytes(r), counted = 0, overshoot = 0, held = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        const size_mix *m = &mixes[i];
        for (unsigned k = m->first; k < m->end; k++) {
            double share = m->shares[k] * s->classes[i].held[r] / size;
            counted += share * (m->sizes[k] > size ? size / m->sizes[k] : 1);
            overshoot += m->sizes[k] > size ? 0 : share * m->sizes[k] / 2;
        }
    }
    for (size_t i = 0; i < s->class_count && counted > 0; i++) {
        const size_mix *m = &mixes[i];
        double stay = 0;
        for (unsigned k = m->first; k < m->end && m->sizes[k] <= size; k++)
            stay += m->shares[k] * (size - m->sizes[k] + overshoot / counted);
        held += s->classes[i].held[r] *= stay / (counted * size);
    }
    for (size_t i = 0; i < s->class_count && held > size; i++)
        s->classes[i].held[r] *= size / held;
}

void size_points_fill(snapshot *s, const rows *const *classes)
{
    ascent a = {.snapshot = s, .classes = classes};
    climb(&a);
    double end_bytes = a.bytes[STOPS - 1], new_bytes = 0;
    size_t count = 0;
    while (count < GRID_SIZE_POINTS && grid_size_point_bytes(count) < end_bytes)
        count++;
    s->size_point_count = 0;
    snapshot_set_size_point_count(s, count);
    double *hit_bytes = mem_array(count + 1, sizeof *hit_bytes);
    size_mix *mixes = mem_array(s->class_count, sizeof *mixes);
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        mixes[i] = size_mix_of(&d->sample);
        new_bytes += fmin(d->cold.bytes, d->footprint_bytes);
        for (size_t k = 0, r = 0; k < d->depth_count; k++) {
            while (r < count &&
                   grid_size_point_bytes(r) < grid_top(d->depths[k].cell, GRID_DEPTH_BITS))
                r++;
            hit_bytes[r] += d->depths[k].weight.bytes;
        }
    }
    double missed_bytes = s->total.bytes;
    for (size_t r = 0; r < count; r++) {
        double size = grid_size_point_bytes(r), part;
        /* The stack grew by its cold misses, evenly through the window. */
        double full = new_bytes > 0 ? fmin(1, (end_bytes - size) / new_bytes) : 1;
        missed_bytes = fmax(0, missed_bytes - hit_bytes[r]);
        s->size_points[r] =
            (size_point){full * s->total.requests, full * missed_bytes, age_at(&a, size)};
        unsigned stop = stop_that_fills(&a, size, &part);
        for (size_t i = 0; i < s->class_count; i++)
            s->classes[i].held[r] =
                (1 - part) * class_bytes(&a, i, stop - 1) + part * class_bytes(&a, i, stop);
        allow_for_sizes(s, mixes, r);
    }
    free(mixes);
    free(hit_bytes);
    bool fills = s->cache_bytes > 0 && s->cache_bytes < end_bytes;
    s->eviction_age_s = fills ? age_at(&a, s->cache_bytes) : 0;
}
