/* Descent by moves and swaps between two sites. It asks only what a site would miss, so it serves
 * where linear programmes do not: shares of the users, and the model that has every period. */
#include <math.h>

#include "collector/plan/provision/solve/layout.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"

/* The parts of what could move that are tried, pass by pass. */
static const double portions[] = {1, 0.5, 0.2, 0.05, 0.01};
#define LEAST_GAIN 1e-6
#define LEAST_SHARE 1e-4

typedef struct {
    size_t class_index, from, to;
    double share;
} transfer;

typedef struct {
    prov_layout *layout;
    double merit, effort;
} descent;

static double spare(const prov_layout *l, size_t j, size_t site)
{
    return prov_layout_share(l, j, site) - l->problem->low[j * l->problem->site_count + site];
}

static double overload(const prov_layout *l, size_t site)
{
    const prov_problem *p = l->problem;
    double most = 0;
    for (size_t h = 0; h < p->hour_count; h++)
        most = fmax(most, l->load_bps[site * p->hour_count + h] -
                              p->sites[site].usable_bps * (1 + 1e-12));
    return most;
}

static bool is_allowed(const prov_layout *l, const transfer *t)
{
    const prov_problem *p = l->problem;
    size_t row = t->class_index * p->site_count, wanted = p->classes[t->class_index].redundancy;
    return l->shares[row + t->to] <= p->high[row + t->to] + PROV_ZERO_SHARE &&
           (wanted < 2 || prov_redundancy_of(p, t->class_index, &l->shares[row]) >= wanted);
}

static void apply(prov_layout *l, const transfer *t, size_t count, double sign)
{
    for (size_t n = 0; n < count; n++) {
        prov_layout_add(l, t[n].class_index, t[n].from, -sign * t[n].share);
        prov_layout_add(l, t[n].class_index, t[n].to, sign * t[n].share);
    }
}

/* Makes one transfer, or two between the same sites, and keeps them if they help. If they do not,
 * the two sites' misses are stale until they are run again. */
static bool attempt(descent *d, const transfer *t, size_t count)
{
    prov_layout *l = d->layout;
    if (t[0].share < LEAST_SHARE || t[count - 1].share < LEAST_SHARE)
        return false;
    double over_from = overload(l, t->from), over_to = overload(l, t->to);
    double most_moved = fmax(l->moved_bps, prov_move_aim_bps(l->problem));
    apply(l, t, count, 1);
    l->effort += (double)l->problem->class_count;
    if (overload(l, t->from) <= over_from && overload(l, t->to) <= over_to &&
        l->moved_bps <= most_moved && is_allowed(l, t) && is_allowed(l, &t[count - 1])) {
        prov_layout_run(l, t->from);
        prov_layout_run(l, t->to);
        double merit = prov_layout_merit(l);
        if (merit < d->merit * (1 - LEAST_GAIN)) {
            d->merit = merit;
            return true;
        }
    }
    apply(l, t, count, -1);
    return false;
}

/* Tries a move, then a swap with each class at the other site: for an equal load, and whole. */
static bool improve_pair(descent *d, size_t j, size_t from, size_t to, double portion)
{
    prov_layout *l = d->layout;
    const prov_class *classes = l->problem->classes;
    double own = spare(l, j, from);
    transfer t[2] = {{j, from, to, portion * fmin(own, prov_layout_room(l, j, to))}};
    if (attempt(d, t, 1))
        return true;
    size_t count = l->counts[to];
    AUTO_FREE prov_part *others = mem_copy(prov_layout_parts(l, to), count, sizeof *others);
    bool improved = false;
    for (size_t n = 0; n < count && !improved && l->effort < d->effort; n++) {
        size_t k = others[n].class_index;
        if (k == j || !(classes[j].load_bps > 0 && classes[k].load_bps > 0))
            continue;
        double other = spare(l, k, to);
        double load = portion * fmin(own * classes[j].load_bps, other * classes[k].load_bps);
        t[0].share = load / classes[j].load_bps;
        t[1] = (transfer){k, to, from, load / classes[k].load_bps};
        improved = attempt(d, t, 2);
        t[0].share = own;
        t[1].share = other;
        improved = improved || (portion == 1 && j < k && attempt(d, t, 2));
    }
    prov_layout_run(l, from);
    prov_layout_run(l, to);
    return improved;
}

static bool improve_all(descent *d, double portion)
{
    prov_layout *l = d->layout;
    const prov_problem *p = l->problem;
    bool improved = false;
    for (size_t j = 0; j < p->class_count && !prov_stopped(p); j++)
        for (size_t from = 0; from < p->site_count; from++)
            for (size_t to = 0; to < p->site_count && spare(l, j, from) > 0; to++)
                if (to != from && l->effort < d->effort)
                    improved |= improve_pair(d, j, from, to, portion);
    return improved;
}

void prov_exchange(const prov_problem *p, prov_detail detail, const double *start, double effort,
                   prov_best *best)
{
    descent d = {prov_layout_new(p, detail, start), 0, effort};
    d.merit = prov_layout_merit(d.layout);
    for (bool improved = true; improved;) {
        improved = false;
        for (size_t n = 0; n < COUNT_OF(portions); n++)
            improved |= improve_all(&d, portions[n]);
    }
    prov_offer(best, p, detail, d.layout->shares);
    prov_layout_free(d.layout);
}
