#include "core/descriptor/correction.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

enum { SHARE_STEPS = 48, MOST_OWN_SIZES = 96 };

#define SAME_SHARE 1e-9

static const correction_point origin;

static double share_of(double part, double whole)
{
    return whole > 0 ? fmin(1, fmax(0, part / whole)) : 0;
}

static volume hit_share_of(const descriptor *d, volume ideal_hits)
{
    return (volume){
        share_of(ideal_hits.requests, d->total.requests - d->cold.requests - d->expired.requests),
        share_of(ideal_hits.bytes, d->total.bytes - d->cold.bytes - d->expired.bytes)};
}

/* One number for both weights, which rises with either. */
static double position_of(volume hit_share)
{
    return (hit_share.requests + hit_share.bytes) / 2;
}

static bool is_by_bytes(correction_kind kind)
{
    return kind == CORRECT_BYTE_HITS || kind == CORRECT_FETCHED || kind == CORRECT_BYTE_VARIANCE;
}

/* `part` is the way from `low` to `high`, for what counts requests and for what counts bytes. */
static correction_point blend(const correction_point *low, const correction_point *high,
                              volume part)
{
    correction_point p = {0};
    for (correction_kind k = 0; k < CORRECTION_KINDS; k++)
        p.by[k] = low->by[k] + volume_weight(part, is_by_bytes(k)) * (high->by[k] - low->by[k]);
    return p;
}

static double part_between(double low, double value, double high, double otherwise)
{
    return high - low > SAME_SHARE ? share_of(value - low, high - low) : otherwise;
}

correction_point correction_at(const descriptor *d, double cache_bytes, volume ideal_hits)
{
    const correction *c = &d->correction;
    if (!c->count)
        return origin;
    size_t above = BISECT(i, 0, c->count, c->points[i].cache_bytes >= cache_bytes);
    if (above == c->count) {
        correction_point last = c->points[above - 1];
        last.by[CORRECT_PEAK_OCCUPANCY] *= last.cache_bytes / cache_bytes;
        return last;
    }
    const correction_point *high = &c->points[above], *low = above ? high - 1 : &origin;
    volume share = hit_share_of(d, ideal_hits);
    double by_size = part_between(low->cache_bytes, cache_bytes, high->cache_bytes, 1);
    correction_point p = blend(
        low, high,
        (volume){part_between(low->hit_share.requests, share.requests, high->hit_share.requests,
                              by_size),
                 part_between(low->hit_share.bytes, share.bytes, high->hit_share.bytes, by_size)});
    /* These are about the cache, and do not follow one class's hits. */
    for (correction_kind k = CORRECT_EVICTING; k < CORRECTION_KINDS; k++)
        p.by[k] = above || k == CORRECT_AGE ? low->by[k] + by_size * (high->by[k] - low->by[k])
                                            : high->by[k];
    double peak_bytes = (1 - by_size) * low->by[CORRECT_PEAK_OCCUPANCY] * low->cache_bytes +
                        by_size * high->by[CORRECT_PEAK_OCCUPANCY] * high->cache_bytes;
    p.by[CORRECT_PEAK_OCCUPANCY] = share_of(peak_bytes, cache_bytes);
    return p;
}

static correction_point at_position(const correction *c, double position)
{
    if (!c->count)
        return origin;
    size_t above = BISECT(i, 0, c->count, position_of(c->points[i].hit_share) > position);
    if (above == c->count)
        return c->points[above - 1];
    const correction_point *high = &c->points[above], *low = above ? high - 1 : &origin;
    double part =
        part_between(position_of(low->hit_share), position, position_of(high->hit_share), 1);
    return blend(low, high, (volume){part, part});
}

correction_point correction_for_hits(const descriptor *d, volume ideal_hits)
{
    return at_position(&d->correction, position_of(hit_share_of(d, ideal_hits)));
}

volume correction_hits(const descriptor *d, const correction_point *p, volume ideal_hits)
{
    return (volume){ideal_hits.requests + p->by[CORRECT_REQUEST_HITS] * d->total.requests,
                    ideal_hits.bytes + p->by[CORRECT_BYTE_HITS] * d->total.bytes};
}

volume correction_variance(const descriptor *d, const correction_point *p)
{
    double unit = d->total.requests > 0 ? CORRECTION_VARIANCE_UNIT / d->total.requests : 0;
    return (volume){fmax(0, p->by[CORRECT_REQUEST_VARIANCE]) * unit * pow(d->total.requests, 2),
                    fmax(0, p->by[CORRECT_BYTE_VARIANCE]) * unit * pow(d->total.bytes, 2)};
}

void correction_set_variance(const descriptor *d, correction_point *p, volume variance)
{
    double unit = d->total.requests / CORRECTION_VARIANCE_UNIT;
    p->by[CORRECT_REQUEST_VARIANCE] = unit * share_of(variance.requests, pow(d->total.requests, 2));
    p->by[CORRECT_BYTE_VARIANCE] = unit * share_of(variance.bytes, pow(d->total.bytes, 2));
}

void correction_hits_alone(const descriptor *d, volume hits[GRID_S_CELLS])
{
    volume reused[GRID_S_CELLS] = {0}, ideal = {0}, real = {0};
    for (size_t i = 0; i < d->reuse_count; i++)
        volume_add(&reused[d->reuses[i].s], d->reuses[i].weight, 1);
    for (size_t s = 0; s < GRID_S_CELLS; s++) {
        if (reused[s].requests > 0) {
            volume_add(&ideal, reused[s], 1);
            correction_point p = correction_for_hits(d, ideal);
            real = correction_hits(d, &p, ideal);
        }
        hits[s] = real;
    }
}

double correction_fetched_bytes(const descriptor *d, const correction_point *p, double missed_bytes)
{
    double ideal_excess = (descriptor_fetch_ratio(d) - 1) * missed_bytes;
    return fmax(0, missed_bytes + p->by[CORRECT_FETCHED] * d->total.bytes +
                       (1 - d->correction.share) * ideal_excess);
}

double correction_fetch_ratio(const descriptor *d, double cache_bytes)
{
    if (!d->correction.count)
        return descriptor_fetch_ratio(d);
    cache_bytes = cache_bytes > 0 ? cache_bytes : 0x1p60;
    volume ideal = descriptor_hits_up_to(&(depth_cursor){d}, cache_bytes);
    correction_point p = correction_at(d, cache_bytes, ideal);
    double missed_bytes = d->total.bytes - correction_hits(d, &p, ideal).bytes;
    return missed_bytes >= 1 ? correction_fetched_bytes(d, &p, missed_bytes) / missed_bytes : 1;
}

void fetch_tally_add(fetch_tally *t, const descriptor *d, double cache_bytes)
{
    double missed_bytes = d->total.bytes - d->observed_hits.bytes;
    t->missed_bytes += missed_bytes;
    t->fetched_bytes += missed_bytes * correction_fetch_ratio(d, cache_bytes);
}

void correction_locate(descriptor *d)
{
    depth_cursor cursor = {d};
    for (size_t i = 0; i < d->correction.count; i++) {
        correction_point *p = &d->correction.points[i];
        p->hit_share = hit_share_of(d, descriptor_hits_up_to(&cursor, p->cache_bytes));
    }
}

/* The part that `factor` times `b` is of that and `a`. */
static volume weight_of_second(const descriptor *a, const descriptor *b, double factor)
{
    volume more = volume_times(b->total, factor);
    return (volume){share_of(more.requests, a->total.requests + more.requests),
                    share_of(more.bytes, a->total.bytes + more.bytes)};
}

static correction with_room(const descriptor *a, const descriptor *b, volume weight, size_t count)
{
    double share = a->correction.share;
    return (correction){share + weight.requests * (b->correction.share - share),
                        mem_array(count, sizeof(correction_point)), count};
}

/* The sizes of both, or if those are too many, the size points over their range. */
static size_t common_sizes(const correction *a, const correction *b, double *sizes)
{
    size_t count = 0, i = 0, k = 0;
    while ((i < a->count || k < b->count) && count < MOST_OWN_SIZES) {
        double of_a = i < a->count ? a->points[i].cache_bytes : INFINITY;
        double of_b = k < b->count ? b->points[k].cache_bytes : INFINITY;
        sizes[count++] = fmin(of_a, of_b);
        i += of_a <= of_b;
        k += of_b <= of_a;
    }
    if (i == a->count && k == b->count)
        return count;
    a = a->count ? a : b;
    b = b->count ? b : a;
    unsigned first = grid_size_point_above(fmin(a->points->cache_bytes, b->points->cache_bytes));
    unsigned last = grid_size_point_above(
        fmax(a->points[a->count - 1].cache_bytes, b->points[b->count - 1].cache_bytes));
    count = 0;
    for (unsigned point = first; point <= last; point++)
        sizes[count++] = grid_size_point_bytes(point);
    return count;
}

correction correction_of_sum(const descriptor *a, const descriptor *b)
{
    double sizes[CORRECTION_MOST_POINTS];
    size_t count = common_sizes(&a->correction, &b->correction, sizes);
    if (!count)
        return (correction){0};
    volume weight = weight_of_second(a, b, 1);
    correction sum = with_room(a, b, weight, count);
    depth_cursor in_a = {a}, in_b = {b};
    for (size_t i = 0; i < count; i++) {
        correction_point of_a = correction_at(a, sizes[i], descriptor_hits_up_to(&in_a, sizes[i]));
        correction_point of_b = correction_at(b, sizes[i], descriptor_hits_up_to(&in_b, sizes[i]));
        sum.points[i] = blend(&of_a, &of_b, weight);
        sum.points[i].cache_bytes = sizes[i];
        sum.points[i].by[CORRECT_PEAK_OCCUPANCY] =
            fmax(of_a.by[CORRECT_PEAK_OCCUPANCY], of_b.by[CORRECT_PEAK_OCCUPANCY]);
    }
    return sum;
}

correction correction_of_mix(const descriptor *a, const descriptor *b, double factor)
{
    if (!a->correction.count && !b->correction.count)
        return (correction){0};
    volume weight = weight_of_second(a, b, factor);
    correction mix = with_room(a, b, weight, SHARE_STEPS);
    for (size_t i = 0; i < SHARE_STEPS; i++) {
        /* The steps shrink towards the top, where a large change of size gains few hits. */
        double position = 1 - pow(1 - (double)(i + 1) / SHARE_STEPS, 2);
        correction_point of_a = at_position(&a->correction, position);
        correction_point of_b = at_position(&b->correction, position);
        mix.points[i] = blend(&of_a, &of_b, weight);
        mix.points[i].hit_share = (volume){position, position};
    }
    return mix;
}

void correction_place(descriptor *d)
{
    correction old = d->correction;
    if (!old.count)
        return;
    d->correction = (correction){old.share};
    depth_cursor cursor = {d};
    unsigned last = grid_size_point_above(descriptor_deepest_bytes(d));
    double reached = 0;
    for (unsigned i = 0; i <= last; i++) {
        double bytes = grid_size_point_bytes(i);
        volume share = hit_share_of(d, descriptor_hits_up_to(&cursor, bytes));
        if (i < last && position_of(share) - reached < (1 - reached) / SHARE_STEPS)
            continue;
        reached = position_of(share);
        correction_point *p = MEM_PUSH(d->correction.points, d->correction.count);
        *p = at_position(&old, i < last ? reached : 1);
        p->cache_bytes = bytes;
        p->hit_share = share;
    }
    free(old.points);
}

void correction_drop(descriptor *d)
{
    free(d->correction.points);
    d->correction = (correction){0};
}
