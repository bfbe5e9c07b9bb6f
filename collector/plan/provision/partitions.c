/* Partitioned caches as curves of a shared one: see prov_model_partition(). */
#include <math.h>

#include "collector/plan/provision/model.h"
#include "core/base/mem.h"

/* A knot is laid whenever the bytes or the cost of a saving have grown by this much. */
#define BYTES_GROWTH 1.05
#define COST_GROWTH 2.0

/* One edge of the lower convex hull of a class's miss curve. */
typedef struct {
    double bytes_per_bps, added_bytes;
    size_t class_index, knot;
    bool ends_knot;
} edge;

COMPARATOR(cheapest_first, edge, ASCENDING(bytes_per_bps), ASCENDING(knot));

/* The first place at which the class misses no more than the limit, or else the last knot. */
static double place_of_limit(const prov_curves *c, size_t class_index, double limit_bps)
{
    const prov_point *points = &c->points[class_index * c->knot_count];
    if (points[0].miss_bps <= limit_bps)
        return 0;
    for (size_t k = 1; k < c->knot_count; k++)
        if (points[k].miss_bps <= limit_bps)
            return (double)k - (limit_bps - points[k].miss_bps) /
                                   ((double)points[k - 1].miss_bps - points[k].miss_bps);
    return (double)c->knot_count - 1;
}

static void add_hull(const prov_curves *c, size_t class_index, double place, edge **edges,
                     size_t *count)
{
    const prov_point *points = &c->points[class_index * c->knot_count];
    for (double cost = 1e-9;;) {
        prov_use from = prov_use_at(c, class_index, place);
        edge best = {INFINITY};
        for (size_t k = (size_t)place + 1; k < c->knot_count; k++) {
            double saved = from.miss_bps - points[k].miss_bps, bytes = points[k].bytes - from.bytes;
            if (saved > 0 && bytes / saved < best.bytes_per_bps)
                best = (edge){bytes / saved, bytes, class_index, k};
        }
        if (!best.knot)
            return;
        cost = best.bytes_per_bps = fmax(cost, best.bytes_per_bps);
        *MEM_PUSH(*edges, *count) = best;
        place = (double)best.knot;
    }
}

static size_t mark_knots(edge *edges, size_t count)
{
    size_t knots = 0;
    double bytes = 0, knot_bytes = 0, knot_cost = 0;
    for (size_t i = 0; i < count; i++) {
        bytes += edges[i].added_bytes;
        if (i + 1 < count && bytes + edges[i + 1].added_bytes <= knot_bytes * BYTES_GROWTH &&
            edges[i + 1].bytes_per_bps <= knot_cost * COST_GROWTH)
            continue;
        edges[i].ends_knot = true;
        knot_bytes = bytes;
        knot_cost = edges[i].bytes_per_bps;
        knots++;
    }
    return knots;
}

static void lay_knot(const prov_curves *from, const double *places, prov_model *to, size_t knot,
                     double age)
{
    prov_curves *c = to->periods;
    c->age_s[knot] = knot ? fmax(age, c->age_s[knot - 1] * (1 + 1e-6)) : 0;
    for (size_t j = 0; j < to->class_count; j++) {
        prov_use use = prov_use_at(from, j, knot ? places[j] : 0);
        c->points[j * c->knot_count + knot] = (prov_point){use.bytes, use.miss_bps, use.miss_rps};
    }
}

prov_model *prov_model_partition(const prov_model *m, const double *miss_limit_bps)
{
    const prov_curves *c = m->periods;
    AUTO_FREE double *places = mem_array(m->class_count, sizeof *places);
    AUTO_FREE edge *edges = NULL;
    size_t count = 0, knot = 0;
    for (size_t j = 0; j < m->class_count; j++) {
        places[j] = place_of_limit(c, j, miss_limit_bps[j]);
        add_hull(c, j, places[j], &edges, &count);
    }
    mem_sort(edges, count, sizeof *edges, cheapest_first);
    prov_model *out = prov_model_new(1, m->class_count, 2 + mark_knots(edges, count), m->by_users);
    lay_knot(c, places, out, knot++, 0);
    lay_knot(c, places, out, knot++, count ? edges[0].bytes_per_bps / 1024 : 1);
    for (size_t i = 0; i < count; i++) {
        places[edges[i].class_index] = (double)edges[i].knot;
        if (edges[i].ends_knot)
            lay_knot(c, places, out, knot++, edges[i].bytes_per_bps);
    }
    return out;
}

void prov_model_isolate(prov_model *blend, const prov_model *m)
{
    size_t knots = blend->periods->knot_count;
    const prov_curves *end = m->periods + m->period_count;
    for (size_t j = 0; j < m->class_count; j++) {
        prov_point *points = &blend->periods->points[j * knots], *last = &points[knots - 1];
        for (const prov_curves *c = m->periods; c < end; c++)
            last->bytes = fmaxf(last->bytes, c->points[(j + 1) * c->knot_count - 1].bytes);
        for (prov_point *at = points + 1; at <= last; at++) {
            prov_use sum = {0};
            for (const prov_curves *c = m->periods; c < end; c++) {
                double place = prov_place_when_full(c, &(prov_part){j, 1}, 1, at->bytes);
                sum.miss_bps += prov_use_at(c, j, place).miss_bps;
                sum.miss_rps += prov_use_at(c, j, place).miss_rps;
            }
            *at = (prov_point){at->bytes, sum.miss_bps, sum.miss_rps};
        }
    }
}
