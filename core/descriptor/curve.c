#include "core/descriptor/curve.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/evictions.h"

/* The error band is this many standard deviations of the sampled weights, together with what this
 * relative error in depth would do. bench/accuracy.py measures how often it covers the truth. */
#define BAND_DEVIATIONS 2.5
#define BAND_DEPTH_ERROR 0.01
/* A modelled cache that evicts during less of the traffic than this is taken not to fill. */
#define LEAST_EVICTING_SHARE 0.02

struct curve {
    snapshot *sum;
    class_evictions *evictions; /* beside the sum's classes */
};

curve *curve_new(void)
{
    return mem_array(1, sizeof(curve));
}

void curve_free(curve *c)
{
    if (!c)
        return;
    snapshot_free(c->sum);
    free(c->evictions);
    free(c);
}

/* What a curve needs of a snapshot. */
static snapshot *copy_for_curve(const snapshot *s)
{
    snapshot *light = snapshot_copy_frame(s);
    snapshot_drop_attachments(light);
    light->total = s->total;
    light->size_points = mem_copy(s->size_points, s->size_point_count, sizeof *s->size_points);
    light->size_point_count = s->size_point_count;
    light->classes = mem_array(s->class_count, sizeof *s->classes);
    for (; light->class_count < s->class_count; light->class_count++) {
        descriptor d = s->classes[light->class_count];
        reuse_cell rows[GRID_T_ROWS];
        size_t row_count = 0;
        for (size_t i = 0; i < d.reuse_count; i++) {
            if (!row_count || rows[row_count - 1].t != d.reuses[i].t)
                rows[row_count++] = (reuse_cell){.t = d.reuses[i].t};
            volume_add(&rows[row_count - 1].weight, d.reuses[i].weight, 1);
        }
        d.reuses = rows;
        d.reuse_count = row_count;
        d.span_count = 0;
        d.sample = (key_sample){0};
        light->classes[light->class_count] = descriptor_copy(&d, s->size_point_count);
    }
    return light;
}

void curve_add(curve *c, const snapshot *s)
{
    snapshot *light = copy_for_curve(s);
    if (!c->sum) {
        c->sum = light;
        c->evictions = mem_array(s->class_count, sizeof *c->evictions);
    } else {
        for (size_t i = 0; i < s->class_count; i++) {
            if (snapshot_find_class(c->sum, s->classes[i].name))
                continue;
            descriptor *d = snapshot_class(c->sum, s->classes[i].name);
            size_t at = (size_t)(d - c->sum->classes), count = c->sum->class_count;
            d->footprint_bytes = s->classes[i].footprint_bytes;
            c->evictions = mem_resize(c->evictions, count, sizeof *c->evictions);
            memmove(&c->evictions[at + 1], &c->evictions[at],
                    (count - 1 - at) * sizeof *c->evictions);
            memset(&c->evictions[at], 0, sizeof *c->evictions);
        }
        snapshot_add(c->sum, light);
        snapshot_free(light);
    }
    AUTO_FREE class_evictions **own = mem_array(s->class_count, sizeof *own);
    for (size_t i = 0; i < s->class_count; i++)
        own[i] = &c->evictions[snapshot_find_class(c->sum, s->classes[i].name) - c->sum->classes];
    evictions_add(own, s);
}

const snapshot *curve_sum(const curve *c)
{
    return c->sum;
}

static volume hits_at(const descriptor *d, double cache_bytes)
{
    return descriptor_hits_up_to(&(depth_cursor){d}, cache_bytes);
}

/* The variance of `hits`, taking them to be the reuses of the shortest t. The total is known
 * exactly, so the variances of the hits and of the misses bound each other. */
static double variance_of(const descriptor *d, double hits, bool bytes)
{
    double below = 0, all = volume_weight(d->cold_variance, bytes);
    size_t at = 0;
    for (size_t i = 0; i < d->noise_count; i++) {
        double weight = 0, variance = volume_weight(d->noise[i].variance, bytes);
        for (; at < d->reuse_count && d->reuses[at].t < d->noise[i].t; at++)
            hits -= volume_weight(d->reuses[at].weight, bytes);
        for (; at < d->reuse_count && d->reuses[at].t == d->noise[i].t; at++)
            weight += volume_weight(d->reuses[at].weight, bytes);
        below += hits >= weight ? variance : hits > 0 ? variance * hits / weight : 0;
        all += variance;
        hits -= weight;
    }
    return all > 0 ? fmax(0, below * (all - below) / all) : 0;
}

/* Where a size lies between the two sizes at which the cache was read. */
typedef struct {
    size_t above; /* a size point; size_point_count stands for the whole stack at the end */
    double part;  /* of the way there, from the size point before or from an empty cache */
    bool fills;
} bracket;

static bracket bracket_of(const snapshot *s, double cache_bytes)
{
    bracket b = {0};
    while (b.above < s->size_point_count && grid_size_point_bytes(b.above) < cache_bytes)
        b.above++;
    double low = b.above ? grid_size_point_bytes(b.above - 1) : 0;
    double high = b.above < s->size_point_count ? grid_size_point_bytes(b.above)
                                                : snapshot_footprint_bytes(s);
    b.fills = b.above < s->size_point_count || cache_bytes < high;
    b.part = b.fills ? (cache_bytes - low) / (high - low) : 1;
    return b;
}

static double between(bracket b, double low, double high)
{
    return low + b.part * (high - low);
}

static double age_at_size_point(const snapshot *s, const class_evictions *e, size_t r)
{
    return r == s->size_point_count ? s->stack_age_s
           : e && e->bytes[r] > 0   ? e->byte_seconds[r] / e->bytes[r]
                                    : s->size_points[r].eviction_age_s;
}

static double within(double value, double most)
{
    return fmin(most, fmax(0, value));
}

/* What the classes' corrections say of the cache itself. */
typedef struct {
    double modelled_requests, evicting_requests, age_minutes;
    double full_bytes, peak_bytes;
} modelled_cache;

static void add_modelled(modelled_cache *sum, const descriptor *d, const correction_point *p,
                         double cache_bytes)
{
    double evicting = p->by[CORRECT_EVICTING], peak = p->by[CORRECT_PEAK_OCCUPANCY];
    sum->modelled_requests += d->correction.share * d->total.requests;
    sum->evicting_requests += evicting * d->total.requests;
    sum->age_minutes += p->by[CORRECT_AGE] * d->total.requests;
    sum->peak_bytes += cache_bytes * peak;
    sum->full_bytes +=
        cache_bytes * (evicting > 0 ? p->by[CORRECT_FULL_OCCUPANCY] / evicting : peak);
}

static void use_modelled(curve_point *p, const modelled_cache *m, double cache_bytes)
{
    bool fills = m->evicting_requests >= LEAST_EVICTING_SHARE * m->modelled_requests;
    p->eviction_age_s = fills ? 60 * m->age_minutes / m->evicting_requests : 0;
    p->occupancy_bytes = within(fills ? m->full_bytes : m->peak_bytes, cache_bytes);
}

static curve_point point_of(const snapshot *s, size_t class_index, const class_evictions *e,
                            double cache_bytes)
{
    curve_point p = {0};
    volume variance = {0}, slope = {0};
    bracket b = bracket_of(s, cache_bytes);
    bool all = class_index == CURVE_ALL;
    modelled_cache modelled = {0};
    for (size_t i = all ? 0 : class_index; i < (all ? s->class_count : class_index + 1); i++) {
        const descriptor *d = &s->classes[i];
        volume hits = hits_at(d, cache_bytes);
        correction_point change = correction_at(d, cache_bytes, hits);
        volume real = correction_hits(d, &change, hits);
        volume_add(&p.total, d->total, 1);
        volume_add(&p.hits, real, 1);
        p.fetched_bytes += correction_fetched_bytes(d, &change, d->total.bytes - real.bytes);
        p.occupancy_bytes +=
            between(b, b.above ? d->held[b.above - 1] : 0,
                    b.above < s->size_point_count ? d->held[b.above] : d->footprint_bytes);
        add_modelled(&modelled, d, &change, cache_bytes);
        volume_add(&variance, correction_variance(d, &change), 1);
        if (s->exact)
            continue;
        variance.requests += variance_of(d, hits.requests, false);
        variance.bytes += variance_of(d, hits.bytes, true);
        volume_add(&slope, hits_at(d, cache_bytes * (1 + BAND_DEPTH_ERROR)), 0.5);
        volume_add(&slope, hits_at(d, cache_bytes * (1 - BAND_DEPTH_ERROR)), -0.5);
    }
    p.margin = (volume){hypot(BAND_DEVIATIONS * sqrt(variance.requests), slope.requests),
                        hypot(BAND_DEVIATIONS * sqrt(variance.bytes), slope.bytes)};
    if (b.fills)
        p.eviction_age_s = between(b, b.above ? age_at_size_point(s, e, b.above - 1) : 0,
                                   age_at_size_point(s, e, b.above));
    if (s->method == SNAPSHOT_MEASURED && 2 * modelled.modelled_requests > p.total.requests)
        use_modelled(&p, &modelled, cache_bytes);
    p.hits =
        (volume){within(p.hits.requests, p.total.requests), within(p.hits.bytes, p.total.bytes)};
    return p;
}

curve_point curve_at(const curve *c, size_t class_index, double cache_bytes)
{
    if (!c->sum)
        return (curve_point){0};
    return point_of(c->sum, class_index,
                    class_index == CURVE_ALL ? NULL : &c->evictions[class_index], cache_bytes);
}

curve_point curve_of_snapshot(const snapshot *s, size_t class_index, double cache_bytes)
{
    return point_of(s, class_index, NULL, cache_bytes);
}

deployment curve_deployment(const snapshot *s)
{
    if (s->revision)
        return s->deployed;
    deployment d = {.aged_bytes = s->eviction_age_s > 0 ? s->total.bytes : 0};
    d.age_byte_seconds = s->eviction_age_s * d.aged_bytes;
    /* A replay pools servers that each keep their own copies, so it says nothing of them as they
     * are deployed. */
    bool needs_no_size = s->cache_bytes <= 0 && snapshot_is_modelled(s);
    if ((s->cache_bytes <= 0 && !needs_no_size) || s->method == SNAPSHOT_REPLAYED)
        return d;
    d.traffic = s->total;
    curve_point unlimited =
        needs_no_size ? curve_of_snapshot(s, CURVE_ALL, 0x1p60) : (curve_point){0};
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++) {
        double bytes =
            deployment_factors[i] * (needs_no_size ? unlimited.occupancy_bytes : s->cache_bytes);
        d.hits[i] = needs_no_size && i != AT_HALF_SIZE
                        ? unlimited.hits
                        : curve_of_snapshot(s, CURVE_ALL, bytes).hits;
    }
    return d;
}

double curve_deepest_bytes(const curve *c)
{
    double deepest = 0;
    for (size_t i = 0; c->sum && i < c->sum->class_count; i++)
        deepest = fmax(deepest, descriptor_deepest_bytes(&c->sum->classes[i]));
    return deepest;
}

volume curve_rates(volume hits, volume total)
{
    return (volume){total.requests > 0 ? hits.requests / total.requests : 0,
                    total.bytes > 0 ? hits.bytes / total.bytes : 0};
}
