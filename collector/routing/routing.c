#include "collector/routing/routing.h"

#include <assert.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "core/base/mem.h"

typedef struct {
    double end; /* INFINITY for a class's last */
    size_t site;
} range;

struct routing {
    provision_plan plan; /* a class's number is the index of its first share */
    size_t *first_range; /* by class number */
    range *ranges;
    size_t range_count;
};

void routing_free(routing *r)
{
    if (!r)
        return;
    provision_plan_clear(&r->plan);
    MEM_FREE(r->first_range, r->ranges, r);
}

COMPARATOR(by_class_and_row, provision_share, strcmp(a->class_name, b->class_name), ASCENDING(row));

static void add_ranges(routing *r, const provision_sites *sites)
{
    AUTO_FREE double *by_site = mem_array(sites->count, sizeof *by_site);
    double end = 0;
    const provision_share *shares = r->plan.items;
    for (size_t n = 0; n < r->plan.count; n++) {
        r->first_range[n] = r->range_count;
        provision_sites_add_share(sites, shares[n].site, shares[n].share, by_site);
        for (size_t i = 0; i < sites->count; by_site[i++] = 0)
            if (by_site[i] > 0)
                *MEM_PUSH(r->ranges, r->range_count) = (range){end += by_site[i], i};
        if (n + 1 == r->plan.count || strcmp(shares[n].class_name, shares[n + 1].class_name) != 0) {
            assert(r->ranges); /* as the shares add up to 1 */
            r->ranges[r->range_count - 1].end = INFINITY;
            end = 0;
        }
    }
}

routing *routing_read(const char *path, const provision_sites *sites, notes *messages, error *err)
{
    provision_plan plan = {0};
    if (!provision_plan_read((sheet_input){path}, sites, &plan, messages, err))
        return NULL;
    if (plan.has_partitions)
        notes_warn(
            messages,
            "the plan's partitions are not simulated: the classes at a site share its cache");
    mem_sort(plan.items, plan.count, sizeof *plan.items, by_class_and_row);
    routing *r = MEM_NEW(routing, plan, mem_array(plan.count, sizeof *r->first_range));
    add_ranges(r, sites);
    return r;
}

size_t routing_find_class(const routing *r, const char *name)
{
    size_t count;
    const provision_share *first = provision_plan_class(&r->plan, name, &count);
    return first ? (size_t)(first - r->plan.items) : SIZE_MAX;
}

size_t routing_site(const routing *r, size_t class_number, double point)
{
    const range *at = &r->ranges[r->first_range[class_number]];
    while (at->end <= point)
        at++;
    return at->site;
}
