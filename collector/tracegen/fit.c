#include "collector/tracegen/fit.h"

#include <math.h>

#include "collector/tracegen/fluid.h"
#include "collector/tracegen/spans.h"
#include "core/base/hash_table.h"
#include "core/base/mem.h"

enum { SIZE_BITS = 1, SIZE_CELLS = 1 + (50 << SIZE_BITS), MAX_LENGTH = 1000 };

/* The share of its round that a reused object is meant to live, and the most that it may. */
#define WANTED_LIFETIME 0.4
#define MAX_LIFETIME 0.95

typedef struct {
    double objects, sum, squares;
} size_cell;

typedef struct {
    span_times times;
    double requests;
} window_load;

struct fit {
    char *name;
    volume cold;
    volume reused[GRID_S_CELLS];
    number_table reuses; /* requests, by s << 8 | gap */
    size_cell sizes[SIZE_CELLS];
    window_load *windows;
    size_t window_count;
};

fit *fit_new(const char *class_name)
{
    return MEM_NEW(fit, .name = mem_text(class_name));
}

void fit_free(fit *f)
{
    if (!f)
        return;
    HASH_FREE(&f->reuses);
    MEM_FREE(f->windows, f->name, f);
}

static void add_size(size_cell *cells, double size, double objects)
{
    size = fmin(size, 0x1p49);
    size_cell *c = &cells[grid_cell(size, SIZE_BITS, SIZE_CELLS)];
    *c = (size_cell){c->objects + objects, c->sum + objects * size,
                     c->squares + objects * size * size};
}

void fit_add(fit *f, const snapshot *window, const descriptor *d)
{
    *MEM_PUSH(f->windows, f->window_count) =
        (window_load){span_times_of(window), d->total.requests};
    volume_add(&f->cold, d->cold, 1);
    volume_add(&f->cold, d->expired, 1);
    double rate = d->total.requests / snapshot_seconds(window);
    for (const reuse_cell *r = d->reuses; d->reuses && r < d->reuses + d->reuse_count; r++) {
        volume_add(&f->reused[r->s], r->weight, 1);
        unsigned gap = popularity_gap_cell(grid_t_middle(r->t) * rate);
        HASH_AT(&f->reuses, (uint64_t)r->s << 8 | gap)->value += r->weight.requests;
    }
    for (size_t i = 0; i < d->sample.count; i++) {
        uint64_t size = d->sample.entries[i].size;
        add_size(f->sizes, (double)size, 1 / fmax(sample_chance(d->sample.rate, size), 1e-12));
    }
}

/* The sizes that objects may have, as kinds whose `objects` are their shares. */
typedef struct {
    popularity_kind kinds[SIZE_CELLS];
    double logs[SIZE_CELLS];
    size_t count;
} size_mix;

static double mean_size(volume v)
{
    return v.requests > 0 ? v.bytes / v.requests : 0;
}

static void make_size_mix(const fit *f, volume cold, size_mix *p)
{
    size_cell cells[SIZE_CELLS];
    memcpy(cells, f->sizes, sizeof cells);
    double objects = 0;
    for (size_t i = 0; i < SIZE_CELLS; i++)
        objects += cells[i].objects;
    for (int step = -24; objects == 0 && step <= 24; step++)
        add_size(cells, mean_size(cold) * exp(step / 8.0 - 0.5), exp(-step * step / 128.0));
    /* Tilting must be able to reach every mean, though the sample may have missed a large, hot
     * object. */
    double tiny_count = 1e-7 * fmax(objects, 1);
    add_size(cells, mean_size(cold), tiny_count);
    for (size_t s = 0; s < GRID_S_CELLS; s++)
        if (f->reused[s].requests > 0)
            add_size(cells, mean_size(f->reused[s]), tiny_count);
    for (const size_cell *c = cells; c < cells + SIZE_CELLS; c++) {
        if (c->objects <= 0)
            continue;
        double size = c->sum / c->objects;
        p->logs[p->count] = log(size + 1);
        p->kinds[p->count++] = (popularity_kind){c->objects, 1, size,
                                                 popularity_spread(size, c->squares / c->objects)};
    }
}

/* Exponential tilting: gives the mix a mean size of `size`, by multiplying each share by a power of
 * its size. Returns the mean that they have. */
static double tilt_to_mean(const size_mix *p, double size, double *shares)
{
    double low = -16, high = 16, sum = 0, mean = 0;
    for (int round = 0; round < 20; round++) {
        double power = (low + high) / 2;
        sum = mean = 0;
        for (size_t k = 0; k < p->count; k++) {
            sum += shares[k] = p->kinds[k].objects * exp(power * (p->logs[k] - log(size + 1)));
            mean += shares[k] * p->kinds[k].size;
        }
        *(mean / sum < size ? &low : &high) = power;
    }
    for (size_t k = 0; k < p->count; k++)
        shares[k] /= sum;
    return mean / sum;
}

/* A warm stack has reuses further apart than all the first uses of its windows. The span is then
 * made so many times as long, to have room for them. */
static double length_needed(const fit *f, volume cold, double requests)
{
    unsigned s = GRID_S_CELLS - 1;
    for (double beyond = 0; s && (beyond += f->reused[s].requests) < 1e-3 * requests;)
        s--;
    return fmin(fmax(grid_s_bottom(s) / fmax(cold.bytes, 1), 1), MAX_LENGTH);
}

/* One group for each size, with its reuses and as yet no objects. */
static void assign_reuses(const fit *f, const size_mix *p, double length, popularity_group *groups)
{
    AUTO_FREE double(*shares)[SIZE_CELLS] = mem_array(GRID_S_CELLS, sizeof *shares);
    for (size_t s = 0; s < GRID_S_CELLS; s++)
        if (f->reused[s].requests > 0)
            tilt_to_mean(p, mean_size(f->reused[s]), shares[s]);
    HASH_EACH (cell, &f->reuses) {
        for (size_t k = 0; k < p->count; k++) {
            double requests = length * cell->value * shares[cell->key >> 8][k];
            if (requests > 1e-5)
                *MEM_PUSH(groups[k].reuses, groups[k].reuse_count) =
                    (popularity_reuse){(uint16_t)(cell->key >> 8), (uint8_t)cell->key, requests};
        }
    }
}

/* How many objects a group must have for its reuses to fit in a round. */
typedef struct {
    double reuses, fewest, wanted; /* the last two are objects */
} object_range;

static object_range object_range_of(const popularity_group *group, const fluid *fl, double size,
                                    double requests, double cold_objects)
{
    double reuses = 0, lifetimes = 0;
    for (size_t i = 0; i < group->reuse_count; i++) {
        reuses += group->reuses[i].requests;
        lifetimes +=
            group->reuses[i].requests * fluid_reuse_gap(fl, group->reuses[i], size) / requests;
    }
    return (object_range){reuses, fmin(reuses, lifetimes / MAX_LIFETIME),
                          fmin(reuses, fmax(lifetimes / WANTED_LIFETIME, cold_objects / 2))};
}

/* Each object takes a first use. Returns how many can be had, by both weights: from 0 for the
 * fewest objects to 1 for those wanted. */
static double affordable_share(const object_range *ranges, const size_mix *p, volume cold)
{
    volume more = {0};
    for (size_t k = 0; k < p->count; k++) {
        volume one = {1, p->kinds[k].size};
        volume_add(&cold, one, -ranges[k].fewest);
        volume_add(&more, one, ranges[k].wanted - ranges[k].fewest);
    }
    double room =
        fmin(cold.requests / fmax(more.requests, 1e-9), cold.bytes / fmax(more.bytes, 1e-9));
    return fmax(0, fmin(0.9 * room, 1));
}

/* The first uses that are left are of objects that are never used again. */
static void add_single_uses(popularity_span *span, const size_mix *p, volume left)
{
    if (left.requests < 0.5 && span->group_count)
        return;
    double shares[SIZE_CELLS];
    tilt_to_mean(p, fmax(mean_size(left), 0), shares);
    popularity_group *group = MEM_PUSH(span->groups, span->group_count);
    for (size_t k = 0; k < p->count; k++) {
        popularity_kind kind = p->kinds[k];
        kind.objects = shares[k] * fmax(left.requests, 1);
        if (kind.objects > 1e-6)
            *MEM_PUSH(group->kinds, group->kind_count) = kind;
    }
}

static void add_groups(const fit *f, volume cold, double requests, double length, const size_mix *p,
                       popularity_span *span)
{
    popularity_group groups[SIZE_CELLS] = {0};
    assign_reuses(f, p, length, groups);
    double reused_bytes[GRID_S_CELLS], cold_shares[SIZE_CELLS], squares = 0;
    double size = tilt_to_mean(p, mean_size(cold), cold_shares);
    for (size_t k = 0; k < p->count; k++)
        squares += cold_shares[k] * p->kinds[k].size * p->kinds[k].size;
    for (size_t s = 0; s < GRID_S_CELLS; s++)
        reused_bytes[s] = length * f->reused[s].bytes;
    fluid fl;
    fluid_of_tallies(&fl, reused_bytes, cold, requests, squares / fmax(size, 1));

    object_range ranges[SIZE_CELLS];
    for (size_t k = 0; k < p->count; k++)
        ranges[k] = object_range_of(&groups[k], &fl, p->kinds[k].size, requests,
                                    cold_shares[k] * cold.requests);
    double part = affordable_share(ranges, p, cold);
    for (size_t k = 0; k < p->count; k++) {
        if (ranges[k].reuses < 0.5) {
            free(groups[k].reuses);
            continue;
        }
        popularity_kind *kind = MEM_PUSH(groups[k].kinds, groups[k].kind_count);
        *kind = p->kinds[k];
        kind->objects =
            fmax(1, round(ranges[k].fewest + part * (ranges[k].wanted - ranges[k].fewest)));
        kind->popularity = 1 + ranges[k].reuses / kind->objects;
        volume_add(&cold, (volume){1, kind->size}, -kind->objects);
        popularity_group_tidy(&groups[k]);
        *MEM_PUSH(span->groups, span->group_count) = groups[k];
    }
    add_single_uses(span, p, cold);
}

popularity_span fit_span(const fit *f)
{
    popularity_span span = {mem_text(f->name)};
    span_times all = SPAN_NO_TIMES;
    for (size_t i = 0; i < f->window_count; i++)
        all = span_times_union(all, f->windows[i].times);
    span_start_load(&span, all);
    for (size_t i = 0; i < f->window_count; i++)
        span_add_load(&span, f->windows[i].times, f->windows[i].requests);

    volume total = f->cold, cold = f->cold;
    for (size_t s = 0; s < GRID_S_CELLS; s++)
        volume_add(&total, f->reused[s], 1);
    if (cold.requests < total.requests / MAX_LENGTH && cold.requests < 1)
        volume_add(&cold, total, 1.0 / MAX_LENGTH);
    double length = length_needed(f, cold, total.requests);
    volume_add(&cold, cold, length - 1);
    size_mix p = {0};
    make_size_mix(f, cold, &p);
    add_groups(f, cold, length * total.requests, length, &p, &span);
    return span;
}
