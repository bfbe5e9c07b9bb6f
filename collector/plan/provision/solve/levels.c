/* The paper's two levels: clusters within a metro, then servers within each cluster. */
#include <math.h>

#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"

bool prov_has_levels(const prov_problem *p)
{
    return p->domain_count < p->site_count;
}

prov_problem *prov_metro_problem(const prov_problem *p)
{
    prov_problem *metro = prov_problem_like(p, p->domain_count);
    for (size_t at = 0; at < p->class_count * p->domain_count; at++)
        metro->high[at] = 0;
    for (size_t i = 0; i < p->site_count; i++) {
        size_t d = p->sites[i].domain;
        prov_site *cluster = &metro->sites[d];
        cluster->name = p->sites[i].parent ? p->sites[i].parent : p->sites[i].name;
        cluster->cache_bytes += p->sites[i].cache_bytes;
        cluster->capacity_bps += p->sites[i].capacity_bps;
        cluster->usable_bps += p->sites[i].usable_bps;
        for (size_t j = 0; j < p->class_count; j++) {
            size_t from = j * p->site_count + i, to = j * p->domain_count + d;
            double most = p->high[from];
            if (most * p->demand_bps[j] > p->sites[i].usable_bps)
                most = fmax(p->low[from], p->sites[i].usable_bps / p->demand_bps[j]);
            metro->low[to] += p->low[from];
            metro->high[to] = fmin(metro->high[to] + most, p->classes[j].whole);
            metro->today[to] += p->today[from];
        }
    }
    return metro;
}

/* Each cluster may miss, and move, what the metro's plan expects of it, and its part of whatever
 * that plan leaves of the limit. */
static void share_limits(const prov_problem *metro, const double *metro_shares, size_t cluster,
                         prov_problem *inner)
{
    AUTO_FREE double *miss_bps = mem_array(metro->class_count, sizeof *miss_bps);
    double left_bps = 0;
    prov_score score = prov_assess(metro, PROV_SEARCH, metro_shares, miss_bps);
    AUTO_FREE prov_part *parts = mem_array(metro->class_count, sizeof *parts);
    AUTO_FREE prov_use *uses = mem_array(metro->class_count, sizeof *uses);
    size_t count = prov_parts_of(metro, metro_shares, cluster, parts);
    prov_site_run(metro, PROV_SEARCH, cluster, parts, count, uses);
    for (size_t k = 0; k < count; k++) {
        size_t j = parts[k].class_index;
        inner->classes[j].miss_limit_bps =
            uses[k].miss_bps + parts[k].share * (metro->classes[j].miss_limit_bps - miss_bps[j]);
    }
    for (size_t j = 0, at = cluster; j < metro->class_count; j++, at += metro->site_count)
        left_bps += fmax(0, metro->today[at] - metro_shares[at]) * metro->classes[j].load_bps;
    if (isfinite(metro->move_limit_bps))
        inner->move_limit_bps = left_bps + fmax(0, metro->move_limit_bps - score.moved_bps) *
                                               prov_load_bps(inner) / prov_load_bps(metro);
}

prov_problem *prov_cluster_problem(const prov_problem *p, const prov_problem *metro,
                                   const double *metro_shares, size_t cluster)
{
    size_t count = 0;
    for (size_t i = 0; i < p->site_count; i++)
        count += p->sites[i].domain == cluster;
    prov_problem *inner = prov_problem_like(p, count);
    for (size_t j = 0; j < p->class_count; j++) {
        double share = metro_shares[j * metro->site_count + cluster];
        inner->classes[j].whole = share > PROV_ZERO_SHARE ? share : 0;
        inner->classes[j].redundancy = 1;
        inner->classes[j].miss_limit_bps = INFINITY;
    }
    for (size_t i = 0, n = 0; i < p->site_count; i++) {
        if (p->sites[i].domain != cluster)
            continue;
        inner->sites[n] = p->sites[i];
        inner->sites[n].domain = n;
        for (size_t j = 0; j < p->class_count; j++) {
            size_t from = j * p->site_count + i, to = j * count + n;
            inner->high[to] = fmin(p->high[from], inner->classes[j].whole);
            inner->low[to] = fmin(p->low[from], inner->high[to]);
            inner->today[to] = p->today[from];
        }
        n++;
    }
    share_limits(metro, metro_shares, cluster, inner);
    return inner;
}

void prov_cluster_return(const prov_problem *p, size_t cluster, const prov_problem *inner,
                         const double *inner_shares, double *shares)
{
    for (size_t i = 0, n = 0; i < p->site_count; i++) {
        if (p->sites[i].domain != cluster)
            continue;
        for (size_t j = 0; j < p->class_count; j++)
            shares[j * p->site_count + i] = inner_shares[j * inner->site_count + n];
        n++;
    }
}
