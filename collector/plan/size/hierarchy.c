#include "collector/plan/size/hierarchy.h"

#include <math.h>

#include "core/base/mem.h"

double hierarchy_child_cost(const hierarchy_prices *p, const hierarchy_plan *plan)
{
    return p->children * plan->child_bytes * p->child_storage +
           plan->child_missed_bytes * p->child_link;
}

double hierarchy_parent_cost(const hierarchy_prices *p, const hierarchy_plan *plan)
{
    return (plan->parent_bytes > 0 ? p->parent_fixed_usd : 0) +
           plan->parent_bytes * p->parent_storage + plan->origin_bytes * p->origin_link;
}

double hierarchy_cost(const hierarchy_prices *p, const hierarchy_plan *plan)
{
    return hierarchy_child_cost(p, plan) + hierarchy_parent_cost(p, plan);
}

hierarchy_thresholds hierarchy_thresholds_of(const hierarchy_prices *p, hierarchy_way way)
{
    double c = p->children;
    double beats_parent = (c * p->child_storage - p->parent_storage) / (c * p->child_link); /* 1 */
    double beats_origin = p->child_storage / (p->origin_link + p->child_link);              /* 2 */
    double at_parent = p->parent_storage / (c * p->origin_link); /* Eq. 4, 9 */
    switch (way) {
    case HIERARCHY_CENTRAL:
        return (hierarchy_thresholds){fmax(beats_parent, beats_origin), at_parent};
    case HIERARCHY_DECENTRAL:
        return (hierarchy_thresholds){p->child_storage / p->child_link, at_parent};
    default:
        return (hierarchy_thresholds){beats_origin, INFINITY};
    }
}

double hierarchy_fewest_children(const hierarchy_prices *p)
{
    return p->parent_storage * (p->child_link / p->origin_link + 1) / p->child_storage;
}

static hierarchy_plan plan_for(const hierarchy_prices *p, hierarchy_thresholds from,
                               const rank_group *groups, size_t count)
{
    hierarchy_plan plan = {0};
    for (size_t i = 0; i < count; i++) {
        const rank_group *g = &groups[i];
        double traffic = p->children * g->requests * g->bytes;
        if (g->requests >= from.child) {
            plan.child_bytes += g->bytes;
            continue;
        }
        plan.child_missed_bytes += traffic;
        if (g->requests >= from.parent)
            plan.parent_bytes += g->bytes;
        else
            plan.origin_bytes += traffic;
    }
    return plan;
}

void hierarchy_solve(const hierarchy_prices *p, const rank_group *groups, size_t count,
                     hierarchy_plan plans[HIERARCHY_WAYS])
{
    for (hierarchy_way way = 0; way < HIERARCHY_WAYS; way++)
        plans[way] = plan_for(p, hierarchy_thresholds_of(p, way), groups, count);
    /* The thresholds know nothing of the parent's fixed cost. */
    hierarchy_plan *central = &plans[HIERARCHY_CENTRAL], *decentral = &plans[HIERARCHY_DECENTRAL];
    if (hierarchy_cost(p, &plans[HIERARCHY_NO_PARENT]) <= hierarchy_cost(p, central))
        *central = plans[HIERARCHY_NO_PARENT];
    hierarchy_plan closed = *decentral;
    closed.parent_bytes = 0;
    closed.origin_bytes = closed.child_missed_bytes;
    if (hierarchy_parent_cost(p, &closed) < hierarchy_parent_cost(p, decentral))
        *decentral = closed;
}

rank_group *hierarchy_zipf(double skew, double objects, double object_bytes, double requests,
                           size_t *count)
{
    rank_group *groups = NULL;
    double sum = 0;
    *count = 0;
    for (uint64_t before = 0, all = (uint64_t)objects; before < all;) {
        uint64_t width = before / 10000 + 1;
        width = width < all - before ? width : all - before;
        double n = (double)width, weight = pow((double)before + (n + 1) / 2, -skew);
        *MEM_PUSH(groups, *count) = (rank_group){weight, n, n * object_bytes};
        sum += weight * n;
        before += width;
    }
    for (size_t i = 0; i < *count; i++)
        groups[i].requests *= requests / sum;
    return groups;
}
