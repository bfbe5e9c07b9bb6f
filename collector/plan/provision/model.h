/* What an LRU cache does with shares of classes, cheaply enough for the inside of a search.
 *
 * All that share a cache have one eviction age (the paper's section 2.1). At age t a class holds
 * F(t) bytes and misses m(t). A share x by URL hash holds x F(t) and misses x m(t); a share of the
 * users holds F(x t) and misses x m(x t) (Eq. 4). The age is the one that fills the cache. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* A whole class at one age. Its misses are averaged over the model's whole span, so periods add. */
typedef struct {
    float bytes, miss_bps, miss_rps;
} prov_point;

/* Every class over one period, straight between knots and level past the last. Knot 0 has age 0 and
 * no bytes. From knot to knot ages rise, bytes never fall and misses never rise. */
typedef struct {
    size_t knot_count;
    double *age_s;
    prov_point *points; /* [class * knot_count + knot] */
    double weight;      /* its part of all the traffic */
} prov_curves;

typedef struct {
    prov_curves *periods;
    size_t period_count, class_count;
    bool by_users;
} prov_model;

typedef struct {
    size_t class_index;
    double share;
} prov_part;

typedef struct {
    double bytes, miss_bps, miss_rps;
} prov_use;

/* Its periods have `knot_count` zeroed knots. */
prov_model *prov_model_new(size_t period_count, size_t class_count, size_t knot_count,
                           bool by_users);
void prov_model_free(prov_model *m);

/* A place on the age axis: a knot's index, plus a fraction of the way to the next. */
double prov_place_of_age(const prov_curves *c, double age_s);
double prov_age_of_place(const prov_curves *c, double place);

/* The place at which hash shares fill a cache; the last knot if they never do. */
double prov_place_when_full(const prov_curves *c, const prov_part *parts, size_t count,
                            double cache_bytes);

static inline prov_use prov_use_at(const prov_curves *c, size_t class_index, double place)
{
    size_t knot = (size_t)place;
    double on = place - (double)knot;
    const prov_point *a = &c->points[class_index * c->knot_count + knot], *b = on > 0 ? a + 1 : a;
    return (prov_use){a->bytes + on * ((double)b->bytes - a->bytes),
                      a->miss_bps + on * ((double)b->miss_bps - a->miss_bps),
                      a->miss_rps + on * ((double)b->miss_rps - a->miss_rps)};
}

/* What a share of a class takes and misses in a cache of that age. */
prov_use prov_use_of_part(const prov_curves *c, bool by_users, prov_part part, double age_s);

/* Puts the parts in one cache and writes what each gets into `uses`. Returns the eviction age, as
 * the mean over the periods in which the cache is full, or INFINITY if there are none. */
double prov_model_run(const prov_model *m, const prov_part *parts, size_t count, double cache_bytes,
                      prov_use *uses);

/* One period that stands for all of `m`'s, for caches of `least_bytes` or more. Means at equal ages
 * would read too few misses, since the age is shortest just when the load is highest. So a knot is
 * instead one size of a cache that takes all the traffic, read at its own age in each period. */
prov_model *prov_model_blend(const prov_model *m, double least_bytes);

/* Gives each class of `blend` the misses that it would have alone in the bytes that it has. */
void prov_model_isolate(prov_model *blend, const prov_model *m);

/* Recasts a one-period model so that a shared cache behaves as the best partitioned one (section
 * 5.3). There every partition's last byte saves the same, so the inverse of that saving takes the
 * place of the age. A class first gets what it needs to miss no more than `miss_limit_bps`. */
prov_model *prov_model_partition(const prov_model *m, const double *miss_limit_bps);
