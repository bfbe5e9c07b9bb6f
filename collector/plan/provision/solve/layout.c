#include "collector/plan/provision/solve/layout.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/random.h"

/* A point of a class's miss rate over its limit costs this many points of everyone's. */
#define LIMIT_PRICE 30

prov_layout *prov_layout_new(const prov_problem *p, prov_detail detail, const double *shares)
{
    prov_layout *l = MEM_NEW(prov_layout, p, detail, prov_shares_new(p),
                             mem_array(p->site_count * p->class_count, sizeof *l->parts),
                             mem_array(p->site_count, sizeof *l->counts),
                             mem_array(p->site_count * p->hour_count, sizeof(double)),
                             .pair_miss_bps = prov_shares_new(p),
                             .class_miss_bps = mem_array(p->class_count, sizeof(double)),
                             .site_miss_bps = mem_array(p->site_count, sizeof(double)),
                             .uses = mem_array(p->class_count, sizeof *l->uses));
    for (size_t j = 0; j < p->class_count; j++)
        for (size_t i = 0, at = j * p->site_count; i < p->site_count; i++, at++) {
            l->moved_bps += p->today[at] * p->classes[j].load_bps;
            l->refill_bytes += p->today[at] * p->classes[j].refill_bytes;
            if (shares && shares[at] > 0)
                prov_layout_set(l, j, i, shares[at]);
        }
    for (size_t i = 0; shares && i < p->site_count; i++)
        prov_layout_run(l, i);
    return l;
}

void prov_layout_free(prov_layout *l)
{
    MEM_FREE(l->shares, l->parts, l->counts, l->load_bps, l->pair_miss_bps, l->class_miss_bps,
             l->site_miss_bps, l->uses, l);
}

static void set_miss(prov_layout *l, size_t class_index, size_t site, double miss_bps)
{
    double *pair = &l->pair_miss_bps[class_index * l->problem->site_count + site];
    l->class_miss_bps[class_index] += miss_bps - *pair;
    l->site_miss_bps[site] += miss_bps - *pair;
    *pair = miss_bps;
}

void prov_layout_set(prov_layout *l, size_t class_index, size_t site, double share)
{
    const prov_problem *p = l->problem;
    size_t at = class_index * p->site_count + site;
    double before = l->shares[at];
    share = share > PROV_ZERO_SHARE ? share : 0;
    if (share == before)
        return;
    l->shares[at] = share;
    for (size_t h = 0; h < p->hour_count; h++)
        l->load_bps[site * p->hour_count + h] +=
            (share - before) * p->demand_bps[h * p->class_count + class_index];
    double left = fmax(0, p->today[at] - share) - fmax(0, p->today[at] - before);
    l->moved_bps += left * p->classes[class_index].load_bps;
    l->refill_bytes += left * p->classes[class_index].refill_bytes;

    prov_part *parts = &l->parts[site * p->class_count];
    size_t k = before > 0 ? 0 : l->counts[site]++;
    while (before > 0 && parts[k].class_index != class_index)
        k++;
    parts[k] = (prov_part){class_index, share};
    if (share == 0) {
        parts[k] = parts[--l->counts[site]];
        set_miss(l, class_index, site, 0);
    }
}

void prov_layout_add(prov_layout *l, size_t class_index, size_t site, double share)
{
    prov_layout_set(l, class_index, site, prov_layout_share(l, class_index, site) + share);
}

void prov_layout_run(prov_layout *l, size_t site)
{
    const prov_problem *p = l->problem;
    const prov_part *parts = prov_layout_parts(l, site);
    size_t count = l->counts[site];
    prov_site_run(p, l->detail, site, parts, count, l->uses);
    for (size_t k = 0; k < count; k++)
        set_miss(l, parts[k].class_index, site, l->uses[k].miss_bps);
    size_t periods = l->detail == PROV_FINE ? p->fine->period_count : 1;
    l->effort += (double)((count + 1) * periods * (p->search->by_users ? 128 : 8));
}

double prov_layout_room(const prov_layout *l, size_t class_index, size_t site)
{
    const prov_problem *p = l->problem;
    size_t at = class_index * p->site_count + site;
    double room = p->high[at] - l->shares[at];
    for (size_t h = 0; h < p->hour_count; h++) {
        double demand = p->demand_bps[h * p->class_count + class_index];
        double spare = p->sites[site].usable_bps - l->load_bps[site * p->hour_count + h];
        if (demand > 0 && spare < room * demand)
            room = spare / demand;
    }
    return room > PROV_ZERO_SHARE ? room : 0;
}

double prov_layout_unplaced(const prov_layout *l, size_t class_index)
{
    double left = l->problem->classes[class_index].whole;
    for (size_t i = 0; i < l->problem->site_count; i++)
        left -= prov_layout_share(l, class_index, i);
    return left > PROV_ZERO_SHARE ? left : 0;
}

double prov_layout_in_domain(const prov_layout *l, size_t class_index, size_t site)
{
    const prov_problem *p = l->problem;
    if (p->domain_count == p->site_count)
        return prov_layout_share(l, class_index, site);
    double share = 0;
    for (size_t i = 0; i < p->site_count; i++)
        if (p->sites[i].domain == p->sites[site].domain)
            share += prov_layout_share(l, class_index, i);
    return share;
}

double prov_layout_merit(const prov_layout *l)
{
    const prov_problem *p = l->problem;
    double cost = l->refill_bytes * p->refill_bps_per_byte, load = 0, excess = 0;
    for (size_t j = 0; j < p->class_count; j++) {
        const prov_class *c = &p->classes[j];
        cost += l->class_miss_bps[j];
        load += c->whole * c->load_bps;
        if (isfinite(c->miss_limit_bps) && c->whole * c->load_bps > 0)
            excess += fmax(0, l->class_miss_bps[j] - prov_miss_aim_bps(c)) / c->whole / c->load_bps;
    }
    return cost + LIMIT_PRICE * load * excess;
}

size_t *prov_shuffled(size_t count, uint64_t *random)
{
    size_t *order = mem_array(count, sizeof *order);
    for (size_t i = 0; i < count; i++) {
        size_t other = random_below(random, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}
