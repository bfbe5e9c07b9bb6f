#include "core/descriptor/evictions.h"

#include <math.h>

#include "core/base/mem.h"

/* A class, at each size point. */
typedef struct {
    double missed_bytes[GRID_SIZE_POINTS];
    double stay[GRID_SIZE_POINTS]; /* how long those stay, against an object of no size */
} leaving;

/* Sums over sampled misses that start to count at one size point. */
typedef struct {
    double bytes, fitting_bytes, fitting_squares;
} miss_sums;

static void add_misses(miss_sums *steps, size_t fits_from, size_t until, double size, double bytes)
{
    steps[0].bytes += bytes;
    steps[until].bytes -= bytes;
    if (fits_from >= until)
        return;
    steps[fits_from].fitting_bytes += bytes;
    steps[until].fitting_bytes -= bytes;
    steps[fits_from].fitting_squares += bytes * size;
    steps[until].fitting_squares -= bytes * size;
}

static size_t first_size_point_older_than(const snapshot *s, double age_s)
{
    return BISECT(i, 0, s->size_point_count, s->size_points[i].eviction_age_s > age_s);
}

/* A sampled object is taken to miss once, and again at each later use if those lie further apart
 * than the eviction age. */
static void find_stays(const snapshot *s, const key_sample *sample, double *stay)
{
    miss_sums steps[GRID_SIZE_POINTS + 1] = {0}, sum = {0};
    for (size_t i = 0; i < sample->count; i++) {
        const sample_entry *e = &sample->entries[i];
        double size = (double)e->size, bytes = size / sample_chance(sample->rate, e->size);
        size_t fits_from =
            grid_cell(size / grid_size_point_bytes(0), GRID_SIZE_POINT_BITS, GRID_SIZE_POINTS);
        add_misses(steps, fits_from, s->size_point_count, size, bytes);
        if (e->requests < 2)
            continue;
        double later = (double)(e->requests - 1);
        double gap_s = (double)(e->last_ms - e->first_ms) / 1000 / later;
        add_misses(steps, fits_from, first_size_point_older_than(s, gap_s), size, bytes * later);
    }
    for (size_t r = 0; r < s->size_point_count; r++) {
        sum.bytes += steps[r].bytes;
        sum.fitting_bytes += steps[r].fitting_bytes;
        sum.fitting_squares += steps[r].fitting_squares;
        double staying = sum.fitting_bytes - sum.fitting_squares / grid_size_point_bytes(r);
        stay[r] = sum.bytes >= 1 ? fmin(1, fmax(0, staying / sum.bytes)) : 1;
    }
}

void evictions_missed_bytes(const descriptor *classes, size_t class_count, double *missed_bytes)
{
    double hit_bytes[GRID_SIZE_POINTS + 1] = {0}, missed = 0;
    for (size_t c = 0; c < class_count; c++) {
        const descriptor *d = &classes[c];
        missed += d->total.bytes;
        for (size_t i = 0, r = 0; i < d->depth_count; i++) {
            while (r < GRID_SIZE_POINTS &&
                   grid_size_point_bytes(r) < grid_top(d->depths[i].cell, GRID_DEPTH_BITS))
                r++;
            hit_bytes[r] += d->depths[i].weight.bytes;
        }
    }
    for (size_t r = 0; r < GRID_SIZE_POINTS; r++)
        missed_bytes[r] = fmax(0, missed -= hit_bytes[r]);
}

void evictions_add(class_evictions *const *into, const snapshot *s)
{
    AUTO_FREE leaving *all = mem_array(s->class_count, sizeof *all);
    for (size_t c = 0; c < s->class_count; c++) {
        find_stays(s, &s->classes[c].sample, all[c].stay);
        evictions_missed_bytes(&s->classes[c], 1, all[c].missed_bytes);
    }
    for (size_t r = 0; r < s->size_point_count; r++) {
        double missed = 0, staying = 0, age_s = s->size_points[r].eviction_age_s;
        for (size_t c = 0; c < s->class_count; c++) {
            missed += all[c].missed_bytes[r];
            staying += all[c].missed_bytes[r] * all[c].stay[r];
        }
        /* A quick cache evicts what this window missed, and a slow one what lies at its old end. */
        bool quick = missed > 0 && age_s < snapshot_seconds(s);
        for (size_t c = 0; c < s->class_count; c++) {
            const double *held = s->classes[c].held;
            double share =
                quick ? all[c].missed_bytes[r] / missed
                      : fmax(0, held[r] - (r ? held[r - 1] : 0)) /
                            (grid_size_point_bytes(r) - (r ? grid_size_point_bytes(r - 1) : 0));
            double bytes = share * s->size_points[r].evicted_bytes;
            into[c]->bytes[r] += bytes;
            into[c]->byte_seconds[r] +=
                bytes * age_s * (staying > 0 ? all[c].stay[r] * missed / staying : 1);
        }
    }
}
