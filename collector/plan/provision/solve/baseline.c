/* The two rivals that know nothing of midgress. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "collector/plan/provision/solve/layout.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"
#include "core/base/random.h"

typedef struct {
    uint64_t point;
    size_t site;
} ring_stop;

COMPARATOR(clockwise, ring_stop, ASCENDING(point));

static uint64_t point_of(const char *name, uint64_t seed)
{
    return XXH3_64bits_withSeed(name, strlen(name), seed);
}

/* Gives the class to the sites from `first` on. False if they have no room for all of it. */
static bool fit_class(prov_layout *l, size_t j, const ring_stop *ring, size_t first)
{
    const prov_problem *p = l->problem;
    size_t wanted = p->classes[j].redundancy, sites = p->site_count;
    size_t has = wanted > 1 ? prov_redundancy_of(p, j, &l->shares[j * sites]) : 1;
    double left = prov_layout_unplaced(l, j), least = prov_redundant_share(p, j);
    for (size_t n = 0; n < sites && has < wanted; n++) {
        size_t i = ring[(first + n) % sites].site;
        double held = prov_layout_in_domain(l, j, i);
        double share = fmin(prov_layout_room(l, j, i), left / (double)(wanted - has));
        if (held < least - PROV_ZERO_SHARE && held + share >= least - PROV_ZERO_SHARE) {
            prov_layout_add(l, j, i, share);
            left -= share;
            has++;
        }
    }
    for (size_t n = 0; n < sites && left > PROV_ZERO_SHARE; n++) {
        size_t i = ring[(first + n) % sites].site;
        double share = fmin(left, prov_layout_room(l, j, i));
        prov_layout_add(l, j, i, share);
        left -= share;
    }
    return left <= PROV_ZERO_SHARE && has >= wanted;
}

double *prov_baseline_fit(const prov_problem *p, uint64_t seed)
{
    uint64_t random = seed, site_salt = random_next(&random), class_salt = random_next(&random);
    AUTO_FREE ring_stop *ring = mem_array(p->site_count, sizeof *ring);
    for (size_t i = 0; i < p->site_count; i++)
        ring[i] = (ring_stop){point_of(p->sites[i].name, site_salt), i};
    mem_sort(ring, p->site_count, sizeof *ring, clockwise);
    AUTO(prov_layout) *l = prov_layout_new(p, PROV_SEARCH, p->low);
    AUTO_FREE size_t *order = prov_shuffled(p->class_count, &random);
    bool fitted = true;
    for (size_t n = 0; n < p->class_count; n++) {
        uint64_t point = point_of(p->classes[order[n]].name, class_salt);
        size_t first = 0;
        while (first < p->site_count && ring[first].point < point)
            first++;
        fitted &= fit_class(l, order[n], ring, first);
    }
    /* First fit can fill the only sites that a later class may use. */
    return fitted ? prov_shares_copy(p, l->shares) : prov_fit(p, l->shares);
}

double *prov_even_weights(const prov_problem *p)
{
    double *weights = mem_array(p->site_count, sizeof *weights);
    double load = prov_demand_bps(p), capacity = 0;
    for (size_t i = 0; i < p->site_count; i++)
        capacity += p->sites[i].usable_bps;
    load = load > 0 ? fmin(load, capacity) : capacity;
    /* Each pass shares out what the sites that are now full could not take. */
    double left = 1;
    for (size_t pass = 0; pass <= p->site_count && left > 1e-12; pass++) {
        double open_bytes = 0, offered = left;
        for (size_t i = 0; i < p->site_count; i++)
            if (weights[i] < p->sites[i].usable_bps / load)
                open_bytes += p->sites[i].cache_bytes + 1e-3;
        for (size_t i = 0; i < p->site_count && open_bytes > 0; i++) {
            double more = offered * (p->sites[i].cache_bytes + 1e-3) / open_bytes;
            double weight = fmin(weights[i] + more, p->sites[i].usable_bps / load);
            left -= weight - weights[i];
            weights[i] = weight;
        }
    }
    return weights;
}

double *prov_even_spread(const prov_problem *p)
{
    AUTO_FREE double *weights = prov_even_weights(p);
    double *shares = prov_shares_new(p);
    for (size_t j = 0; j < p->class_count; j++)
        for (size_t i = 0; i < p->site_count; i++)
            shares[j * p->site_count + i] = p->classes[j].whole * weights[i];
    return shares;
}
