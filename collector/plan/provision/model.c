#include "collector/plan/provision/model.h"

#include <math.h>
#include <string.h>

#include "collector/calculus/eviction_age.h"
#include "core/base/mem.h"

enum { BLEND_KNOTS = 128, MOST_USER_STEPS = 40 };
#define USER_TOLERANCE 1e-5

prov_model *prov_model_new(size_t period_count, size_t class_count, size_t knot_count,
                           bool by_users)
{
    prov_model *m = MEM_NEW(prov_model, mem_array(period_count, sizeof *m->periods), period_count,
                            class_count, by_users);
    for (size_t i = 0; i < period_count; i++)
        m->periods[i] = (prov_curves){knot_count, mem_array(knot_count, sizeof(double)),
                                      mem_array(class_count * knot_count, sizeof(prov_point)),
                                      1.0 / (double)period_count};
    return m;
}

void prov_model_free(prov_model *m)
{
    if (!m)
        return;
    for (size_t i = 0; i < m->period_count; i++) {
        free(m->periods[i].age_s);
        free(m->periods[i].points);
    }
    free(m->periods);
    free(m);
}

double prov_place_of_age(const prov_curves *c, double age_s)
{
    size_t high = BISECT(i, 1, c->knot_count, c->age_s[i] > age_s), low = high - 1;
    if (high == c->knot_count)
        return (double)low;
    return (double)low + (age_s - c->age_s[low]) / (c->age_s[high] - c->age_s[low]);
}

double prov_age_of_place(const prov_curves *c, double place)
{
    size_t knot = (size_t)place;
    if (knot + 1 >= c->knot_count)
        return INFINITY;
    return c->age_s[knot] + (place - (double)knot) * (c->age_s[knot + 1] - c->age_s[knot]);
}

typedef struct {
    const prov_curves *curves;
    const prov_part *parts;
    size_t count;
} cache_parts;

static inline double bytes_at_knot(const void *context, size_t knot)
{
    const cache_parts *cache = context;
    const prov_curves *c = cache->curves;
    double bytes = 0;
    for (size_t i = 0; i < cache->count; i++)
        bytes += cache->parts[i].share *
                 c->points[cache->parts[i].class_index * c->knot_count + knot].bytes;
    return bytes;
}

double prov_place_when_full(const prov_curves *c, const prov_part *parts, size_t count,
                            double cache_bytes)
{
    cache_parts cache = {c, parts, count};
    return eviction_age_position(bytes_at_knot, &cache, c->knot_count, cache_bytes);
}

static prov_use share_of(prov_use whole, double share, bool by_users)
{
    return (prov_use){by_users ? whole.bytes : share * whole.bytes, share * whole.miss_bps,
                      share * whole.miss_rps};
}

prov_use prov_use_of_part(const prov_curves *c, bool by_users, prov_part part, double age_s)
{
    double place = prov_place_of_age(c, by_users ? part.share * age_s : age_s);
    return share_of(prov_use_at(c, part.class_index, place), part.share, by_users);
}

static double user_bytes(const prov_curves *c, const prov_part *parts, size_t count, double age_s)
{
    double bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += prov_use_of_part(c, true, parts[i], age_s).bytes;
    return bytes;
}

/* Bytes grow nearly as a power of the age, so secants between logarithms close in fast. An end that
 * stays put counts for half (the Illinois rule). */
static double user_age(const prov_curves *c, const prov_part *parts, size_t count,
                       double cache_bytes)
{
    double least = 1;
    for (size_t i = 0; i < count; i++)
        least = fmin(least, parts[i].share);
    double ages_s[] = {c->age_s[1], c->age_s[c->knot_count - 1] / least}, excess[2], log_ages[2];
    for (int end = 1; end >= 0; end--) {
        double bytes = user_bytes(c, parts, count, ages_s[end]);
        if (end ? bytes <= cache_bytes : bytes > cache_bytes)
            return end ? INFINITY : ages_s[0] * cache_bytes / bytes;
        excess[end] = log(fmax(bytes / cache_bytes, 1e-12));
        log_ages[end] = log(ages_s[end]);
    }
    for (int step = 0, last_end = -1;; step++) {
        double log_age =
            (log_ages[0] * excess[1] - log_ages[1] * excess[0]) / (excess[1] - excess[0]);
        double age_s = exp(log_age);
        double over = log(fmax(user_bytes(c, parts, count, age_s) / cache_bytes, 1e-12));
        if (fabs(over) < USER_TOLERANCE || step == MOST_USER_STEPS)
            return age_s * exp(-over);
        int end = over > 0;
        if (end == last_end)
            excess[!end] /= 2;
        excess[end] = over;
        log_ages[end] = log_age;
        last_end = end;
    }
}

double prov_model_run(const prov_model *m, const prov_part *parts, size_t count, double cache_bytes,
                      prov_use *uses)
{
    double age_sum = 0, full_weight = 0;
    memset(uses, 0, count * sizeof *uses);
    for (const prov_curves *c = m->periods; c < m->periods + m->period_count; c++) {
        double place = m->by_users ? 0 : prov_place_when_full(c, parts, count, cache_bytes);
        double age_s =
            m->by_users ? user_age(c, parts, count, cache_bytes) : prov_age_of_place(c, place);
        for (size_t i = 0; i < count; i++) {
            prov_use use = m->by_users ? prov_use_of_part(c, true, parts[i], age_s)
                                       : share_of(prov_use_at(c, parts[i].class_index, place),
                                                  parts[i].share, false);
            uses[i].bytes += c->weight * use.bytes;
            uses[i].miss_bps += use.miss_bps;
            uses[i].miss_rps += use.miss_rps;
        }
        if (isfinite(age_s)) {
            age_sum += c->weight * age_s;
            full_weight += c->weight;
        }
    }
    return full_weight > 0 ? age_sum / full_weight : INFINITY;
}

/* Fills one knot of `blend` from a cache of `cache_bytes` that takes every class whole. The room
 * that a class takes is its mean while the cache is full, which leaves out the warm-up. */
static void blend_knot(const prov_model *m, const prov_part *all, double cache_bytes,
                       prov_curves *blend, size_t knot)
{
    AUTO_FREE prov_use *sums = mem_array(m->class_count, sizeof *sums);
    double age_sum = 0, full_weight = 0;
    for (const prov_curves *c = m->periods; c < m->periods + m->period_count; c++) {
        double place = knot ? prov_place_when_full(c, all, m->class_count, cache_bytes) : 0;
        double age_s = prov_age_of_place(c, place), weight = isfinite(age_s) ? c->weight : 0;
        age_sum += weight > 0 ? weight * age_s : 0;
        full_weight += weight;
        for (size_t j = 0; j < m->class_count; j++) {
            prov_use use = prov_use_at(c, j, place);
            sums[j].bytes += weight * use.bytes;
            sums[j].miss_bps += use.miss_bps;
            sums[j].miss_rps += use.miss_rps;
        }
    }
    double per_weight = full_weight > 0 ? 1 / full_weight : 0;
    if (knot)
        blend->age_s[knot] = fmax(age_sum * per_weight, blend->age_s[knot - 1] * 1.001 + 1e-9);
    for (size_t j = 0; j < m->class_count; j++) {
        prov_point *point = &blend->points[j * blend->knot_count + knot];
        *point = (prov_point){sums[j].bytes * per_weight, sums[j].miss_bps, sums[j].miss_rps};
        if (knot)
            point->bytes = fmaxf(point->bytes, point[-1].bytes);
    }
}

prov_model *prov_model_blend(const prov_model *m, double least_bytes)
{
    AUTO_FREE prov_part *all = mem_array(m->class_count, sizeof *all);
    for (size_t j = 0; j < m->class_count; j++)
        all[j] = (prov_part){j, 1};
    double most = 1;
    for (const prov_curves *c = m->periods; c < m->periods + m->period_count; c++)
        most = fmax(most, bytes_at_knot(&(cache_parts){c, all, m->class_count}, c->knot_count - 1));
    /* Partitions and shares of the users reach well below the smallest cache. The last knot but one
     * is just short of the footprint, and the last is a cache that never fills. */
    double least = fmin(fmax(least_bytes, most * 1e-9), most) / 128;
    prov_model *blend = prov_model_new(1, m->class_count, BLEND_KNOTS, m->by_users);
    for (size_t knot = 0; knot < BLEND_KNOTS; knot++) {
        double bytes = least * pow(0.999 * most / least, ((double)knot - 1) / (BLEND_KNOTS - 3));
        blend_knot(m, all, bytes, blend->periods, knot);
    }
    return blend;
}
