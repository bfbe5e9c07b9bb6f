#include "collector/plan/place/plan.h"

#include <math.h>

#include "core/base/mem.h"

double place_flow_usd(place_flow flow, const place_prices *prices)
{
    return (prices->backbone_usd * flow.bps_miles / 1000 + prices->transit_usd * flow.transit_bps) /
           1e6;
}

const place_size *place_size_of(const place_problem *p, const place_pair *pair, size_t size)
{
    return &p->sizes[pair->first_size + size - 1];
}

double place_saving_usd(const place_problem *p, const place_pair *pair, size_t size,
                        const place_prices *prices)
{
    return place_size_of(p, pair, size)->share * place_flow_usd(pair->hits, prices);
}

double place_servers_for(double load_bps, double disk_bytes, const place_prices *prices)
{
    return ceil(fmax(load_bps / prices->server_bps, disk_bytes / prices->server_bytes));
}

place_plan place_plan_new(const place_problem *p)
{
    return (place_plan){mem_array(p->pair_count, sizeof(uint8_t)),
                        mem_array(p->pops->names.count, sizeof(double))};
}

place_plan place_plan_everywhere(const place_problem *p, const place_prices *prices)
{
    place_plan plan = place_plan_new(p);
    for (size_t i = 0; i < p->pair_count; i++)
        plan.sizes[i] = (uint8_t)p->pairs[i].size_count;
    place_plan_settle(p, prices, &plan);
    return plan;
}

void place_plan_clear(place_plan *plan)
{
    free(plan->sizes);
    free(plan->servers);
    *plan = (place_plan){0};
}

void place_totals_add(place_totals *t, const place_problem *p, const place_pair *pair, size_t size,
                      const place_prices *prices)
{
    place_flow left = pair->traffic;
    place_flow_add(&t->traffic, pair->traffic, 1);
    if (size) {
        const place_size *chosen = place_size_of(p, pair, size);
        place_flow_add(&left, pair->hits, -chosen->share);
        t->cached_pairs++;
        t->cached_bps += pair->traffic.bps;
        double saved_bps = chosen->share * pair->hits.bps;
        t->saved_bps += saved_bps;
        if (saved_bps > 0)
            t->hit_bps +=
                (saved_bps + pair->extra_fetch * pair->storable_bps) / (1 + pair->extra_fetch);
        t->load_bps += pair->load_bps;
        t->disk_bytes += chosen->disk_bytes;
        t->saving_usd += place_saving_usd(p, pair, size, prices);
    }
    t->backbone_usd += place_flow_usd((place_flow){.bps_miles = left.bps_miles}, prices);
    t->transit_usd += place_flow_usd((place_flow){.transit_bps = left.transit_bps}, prices);
}

place_totals place_totals_of(const place_problem *p, const place_prices *prices,
                             const place_plan *plan)
{
    place_totals t = {0};
    for (size_t i = 0; i < p->pair_count; i++)
        place_totals_add(&t, p, &p->pairs[i], plan ? plan->sizes[i] : 0, prices);
    return t;
}

void place_plan_settle(const place_problem *p, const place_prices *prices, place_plan *plan)
{
    plan->server_count = plan->net_usd = 0;
    for (size_t i = 0; i < p->pair_count;) {
        size_t pop = p->pairs[i].pop;
        double load_bps = 0, disk_bytes = 0;
        for (; i < p->pair_count && p->pairs[i].pop == pop; i++)
            if (plan->sizes[i]) {
                load_bps += p->pairs[i].load_bps;
                disk_bytes += place_size_of(p, &p->pairs[i], plan->sizes[i])->disk_bytes;
                plan->net_usd += place_saving_usd(p, &p->pairs[i], plan->sizes[i], prices);
            }
        plan->servers[pop] = place_servers_for(load_bps, disk_bytes, prices);
        plan->server_count += plan->servers[pop];
    }
    plan->net_usd -= plan->server_count * prices->server_usd;
}
