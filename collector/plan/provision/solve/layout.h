/* An assignment that is changed a share at a time, with its loads and misses kept up to date. */
#pragma once

#include "collector/plan/provision/problem.h"
#include "core/base/mem.h"

typedef struct {
    const prov_problem *problem;
    prov_detail detail;
    double *shares;
    prov_part *parts; /* [site * class_count + k], for k below the site's count */
    size_t *counts;
    double *load_bps; /* [site * hour_count + hour] */
    double moved_bps, refill_bytes;
    /* These follow prov_layout_run(). */
    double *pair_miss_bps, *class_miss_bps, *site_miss_bps;
    prov_use *uses; /* of the site that was run last */
    double effort;  /* lookups of a class's curves so far */
} prov_layout;

/* Starts from `shares` with every site run, or from nothing if that is NULL. */
prov_layout *prov_layout_new(const prov_problem *p, prov_detail detail, const double *shares);
void prov_layout_free(prov_layout *l);
AUTO_POINTER(prov_layout);

static inline double prov_layout_share(const prov_layout *l, size_t class_index, size_t site)
{
    return l->shares[class_index * l->problem->site_count + site];
}

static inline const prov_part *prov_layout_parts(const prov_layout *l, size_t site)
{
    return &l->parts[site * l->problem->class_count];
}

void prov_layout_set(prov_layout *l, size_t class_index, size_t site, double share);
void prov_layout_add(prov_layout *l, size_t class_index, size_t site, double share);

/* Works out the site's misses after a change. */
void prov_layout_run(prov_layout *l, size_t site);

/* How much more of the class the site may take, by its capacity and the class's rules. */
double prov_layout_room(const prov_layout *l, size_t class_index, size_t site);

/* How much of the class has no site yet. */
double prov_layout_unplaced(const prov_layout *l, size_t class_index);

/* What the class has in the site's domain. */
double prov_layout_in_domain(const prov_layout *l, size_t class_index, size_t site);

/* The cost, plus a steep price for each miss rate that is over its limit. */
double prov_layout_merit(const prov_layout *l);

/* Puts 0 to count - 1 in a random order. The caller frees the array. */
size_t *prov_shuffled(size_t count, uint64_t *random);
