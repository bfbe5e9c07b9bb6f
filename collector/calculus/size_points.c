#include "collector/calculus/size_points.h"

#include <math.h>

#include "collector/calculus/eviction_age.h"
#include "core/base/mem.h"
#include "core/descriptor/evictions.h"

/* The ages at which footprints are read: 0, the middle of each row, and the whole stack. */
enum { KNOTS = GRID_T_ROWS + 2 };

enum { SIZE_OCTAVES = 61 };

static double class_bytes(const descriptor *d, const rows *r, unsigned knot)
{
    if (!knot)
        return 0;
    double read = r->at[knot <= GRID_T_ROWS ? knot - 1 : GRID_T_ROWS - 1].footprint;
    if (d->footprint_bytes <= 0)
        return read;
    return knot <= GRID_T_ROWS ? fmin(read, d->footprint_bytes) : d->footprint_bytes;
}

static double knot_age_s(const snapshot *s, unsigned knot)
{
    double age_s = knot ? grid_t_middle(knot <= GRID_T_ROWS ? knot - 1 : GRID_T_ROWS - 1) : 0;
    return s->stack_age_s > 0 ? fmin(age_s, s->stack_age_s) : age_s;
}

/* `position` is a knot, plus the fraction of the way to the next. */
static double age_at(const snapshot *s, double position)
{
    unsigned knot = (unsigned)position;
    return knot_age_s(s, knot) +
           (position - knot) * (knot_age_s(s, knot + 1) - knot_age_s(s, knot));
}

/* A class's bytes in use, by the size of their objects, from its sample. */
typedef struct {
    double shares[SIZE_OCTAVES], sizes[SIZE_OCTAVES];
    unsigned first, end;
} size_distribution;

static size_distribution size_distribution_of(const key_sample *sample)
{
    size_distribution m = {.first = SIZE_OCTAVES};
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
        return (size_distribution){.shares = {1}, .end = 1};
    for (unsigned k = m.first; k < m.end; k++) {
        m.sizes[k] = m.shares[k] > 0 ? m.sizes[k] / m.shares[k] : 0;
        m.shares[k] /= all;
    }
    return m;
}

/* Corrects each class's bytes for the size of its objects. An object of size s is evicted once the
 * cache's size less s has been used after it, so large objects hold less than their share, and
 * some room is always empty. This is the renewal function of the arriving sizes, to first
 * order. */
static void allow_for_sizes(snapshot *s, const size_distribution *sizes_by_class, size_t r)
{
    double size = grid_size_point_bytes(r), counted = 0, overshoot = 0, held = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        const size_distribution *m = &sizes_by_class[i];
        for (unsigned k = m->first; k < m->end; k++) {
            double share = m->shares[k] * s->classes[i].held[r] / size;
            counted += share * (m->sizes[k] > size ? size / m->sizes[k] : 1);
            overshoot += m->sizes[k] > size ? 0 : share * m->sizes[k] / 2;
        }
    }
    for (size_t i = 0; i < s->class_count && counted > 0; i++) {
        const size_distribution *m = &sizes_by_class[i];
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
    double footprint[KNOTS] = {0};
    for (unsigned knot = 1; knot < KNOTS; knot++)
        for (size_t i = 0; i < s->class_count; i++)
            footprint[knot] += class_bytes(&s->classes[i], classes[i], knot);
    double end_bytes = footprint[KNOTS - 1], new_bytes = 0;
    size_t count = 0;
    while (count < GRID_SIZE_POINTS && grid_size_point_bytes(count) < end_bytes)
        count++;
    s->size_point_count = 0;
    snapshot_set_size_point_count(s, count);
    double missed_bytes[GRID_SIZE_POINTS];
    evictions_missed_bytes(s->classes, s->class_count, missed_bytes);
    AUTO_FREE size_distribution *sizes_by_class = mem_array(s->class_count, sizeof *sizes_by_class);
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        sizes_by_class[i] = size_distribution_of(&d->sample);
        new_bytes += fmin(d->cold.bytes, d->footprint_bytes);
    }
    for (size_t r = 0; r < count; r++) {
        double size = grid_size_point_bytes(r);
        double position = eviction_age_position(footprint_in_array, footprint, KNOTS, size);
        /* The stack grew by its cold misses, evenly through the window. */
        double full = new_bytes > 0 ? fmin(1, (end_bytes - size) / new_bytes) : 1;
        s->size_points[r] =
            (size_point){full * s->total.requests, full * missed_bytes[r], age_at(s, position)};
        unsigned knot = (unsigned)position;
        double part = position - knot;
        for (size_t i = 0; i < s->class_count; i++)
            s->classes[i].held[r] = (1 - part) * class_bytes(&s->classes[i], classes[i], knot) +
                                    part * class_bytes(&s->classes[i], classes[i], knot + 1);
        allow_for_sizes(s, sizes_by_class, r);
    }
    double position = eviction_age_position(footprint_in_array, footprint, KNOTS, s->cache_bytes);
    s->eviction_age_s = s->cache_bytes > 0 && s->cache_bytes < end_bytes ? age_at(s, position) : 0;
}
