/* The audit of a plan. It calls nothing that the solvers call, and it finds the benefit another
 * way: as the paper's BC + TC + CC, before and after. */
#include <math.h>

#include "collector/plan/place/plan.h"
#include "core/base/mem.h"

#define FAULT "a fault in the planner, which is worth reporting: "

typedef struct {
    double load_bps, disk_bytes;
} pop_need;

static double network_usd(double bps_miles, double transit_bps, const place_prices *prices)
{
    return bps_miles * 1e-9 * prices->backbone_usd + transit_bps * 1e-6 * prices->transit_usd;
}

static bool check_pops(const place_problem *p, const place_prices *prices, const place_plan *plan,
                       const pop_need *needs, error *err)
{
    double total = 0;
    for (size_t pop = 0; pop < p->pops->names.count; pop++) {
        double servers = plan->servers[pop];
        if (servers != floor(servers) || needs[pop].load_bps > servers * prices->server_bps ||
            needs[pop].disk_bytes > servers * prices->server_bytes)
            return error_set(err, FAULT "%g servers cannot take what it caches at %s", servers,
                             p->pops->names.items[pop]);
        total += servers;
    }
    return (total == plan->server_count && total <= prices->max_servers) ||
           error_set(err, FAULT "it uses %g servers, counts %g, and may have %g", total,
                     plan->server_count, prices->max_servers);
}

bool place_plan_check(const place_problem *p, const place_prices *prices, const place_plan *plan,
                      error *err)
{
    AUTO_FREE pop_need *needs = mem_array(p->pops->names.count, sizeof *needs);
    double before = 0, after = plan->server_count * prices->server_usd, scale = 1 + after;
    for (size_t i = 0; i < p->pair_count; i++) {
        const place_pair *pair = &p->pairs[i];
        double served = 0;
        if (plan->sizes[i] > pair->size_count)
            return error_set(err, FAULT "%s has no such size", p->sources.items[pair->source]);
        if (plan->sizes[i]) {
            place_size size = p->sizes[pair->first_size + plan->sizes[i] - 1];
            needs[pair->pop].load_bps += pair->load_bps;
            needs[pair->pop].disk_bytes += size.disk_bytes;
            served = size.share;
        }
        before += network_usd(pair->traffic.bps_miles, pair->traffic.transit_bps, prices);
        after += network_usd(pair->traffic.bps_miles - served * pair->hits.bps_miles,
                             pair->traffic.transit_bps - served * pair->hits.transit_bps, prices);
        scale += network_usd(pair->traffic.bps_miles, pair->traffic.bps, prices);
    }
    return check_pops(p, prices, plan, needs, err) &&
           (fabs(before - after - plan->net_usd) <= 1e-9 * scale ||
            error_set(err, FAULT "it claims %.2f USD and saves %.2f", plan->net_usd,
                      before - after));
}
