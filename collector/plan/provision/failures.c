/* What happens when a site or a cluster fails, before anyone plans again. Its share of each class
 * goes to the class's other sites while they have room, and then to any site that may take it. */
#include <math.h>

#include "collector/plan/provision/instance.h"
#include "collector/plan/provision/solve/layout.h"
#include "core/base/mem.h"

/* Spreads a share of a class over the sites that are up, in proportion to their spare capacity.
 * Returns what did not fit. */
static double reassign(prov_layout *l, size_t j, double share, const bool *down, bool holders_only)
{
    size_t sites = l->problem->site_count;
    AUTO_FREE double *rooms = mem_array(sites, sizeof *rooms);
    double room = 0;
    for (size_t i = 0; i < sites; i++)
        if (!down[i] && (!holders_only || prov_layout_share(l, j, i) > 0))
            room += rooms[i] = prov_layout_room(l, j, i);
    double taken = fmin(share, room);
    for (size_t i = 0; taken > 0 && i < sites; i++)
        prov_layout_add(l, j, i, taken * rooms[i] / room);
    return share - taken;
}

static provision_failure fail_over(const prov_problem *p, const double *shares, const bool *down)
{
    AUTO(prov_layout) *l = prov_layout_new(p, PROV_SEARCH, shares);
    AUTO_FREE double *lost = mem_array(p->class_count, sizeof *lost);
    provision_failure o = {0};
    for (size_t j = 0; j < p->class_count; j++) {
        for (size_t i = 0; i < p->site_count; i++)
            if (down[i]) {
                lost[j] += prov_layout_share(l, j, i);
                prov_layout_set(l, j, i, 0);
            }
        o.load_bps += lost[j] * p->classes[j].load_bps;
        o.classes += lost[j] > 0;
        o.sole_classes += lost[j] > 1 - PROV_ZERO_SHARE;
    }
    for (int holders_only = 1; holders_only >= 0; holders_only--)
        for (size_t j = 0; j < p->class_count; j++) {
            double left = lost[j] > 0 ? reassign(l, j, lost[j], down, holders_only) : 0;
            o.refill_bytes += (lost[j] - left) * p->classes[j].refill_bytes;
            o.unserved_bps += holders_only ? 0 : left * p->classes[j].load_bps;
            lost[j] = left;
        }
    for (size_t i = 0; i < p->site_count; i++) {
        double load = 0;
        for (size_t h = 0; h < p->hour_count; h++)
            load = fmax(load, l->load_bps[i * p->hour_count + h]);
        o.spare_bps += down[i] ? 0 : fmax(0, p->sites[i].usable_bps - load);
        prov_layout_run(l, i);
        o.midgress_bps += l->site_miss_bps[i];
    }
    return o;
}

static void add_failure(const prov_problem *p, const double *shares, const char *name,
                        double offset_bps, provision_result *r)
{
    AUTO_FREE bool *down = mem_array(p->site_count, sizeof *down);
    for (size_t i = 0; i < p->site_count; i++)
        down[i] = prov_site_is_in(&p->sites[i], name);
    provision_failure f = fail_over(p, shares, down);
    f.name = name;
    f.midgress_bps = fmax(0, f.midgress_bps + offset_bps * (1 - f.unserved_bps / r->load_bps));
    *MEM_PUSH(r->failures, r->failure_count) = f;
}

void prov_add_failures(const prov_problem *p, const double *shares, provision_result *r)
{
    /* The search model gives the change, which is added to the fine model's figure for the plan. */
    double offset_bps =
        r->score.midgress_bps - prov_assess(p, PROV_SEARCH, shares, NULL).midgress_bps;
    /* Domains are numbered in the order of their first sites. */
    for (size_t i = 0, domain = 0; prov_has_levels(p) && i < p->site_count; i++) {
        if (p->sites[i].domain == domain && p->sites[i].parent)
            add_failure(p, shares, p->sites[i].parent, offset_bps, r);
        domain += p->sites[i].domain == domain;
    }
    for (size_t i = 0; i < p->site_count; i++)
        add_failure(p, shares, p->sites[i].name, offset_bps, r);
}
