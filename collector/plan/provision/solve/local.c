/* The paper's Algorithm 2, with its changes for redundancy (5.1) and miss-rate limits (5.2). */
#include <math.h>
#include <stdlib.h>

#include "collector/plan/provision/solve/layout.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum { MOST_ROUNDS = 20 };
#define LEAST_GAIN 1e-4 /* the algorithm's epsilon, as a part of the midgress */

/* What giving a site some more of the class in hand would add. It holds until the site changes. */
typedef struct {
    double share, excess, cost_bps;
} quote;

typedef struct {
    prov_layout *layout;
    quote *quotes;
    double step;
    uint64_t random;
} search;

/* Adds to `q`, or takes from it, what a part misses, and by how much that is over its limit. */
static void count_part(const prov_problem *p, prov_part part, double miss_bps, double sign,
                       quote *q)
{
    const prov_class *c = &p->classes[part.class_index];
    q->cost_bps += sign * miss_bps;
    if (isfinite(c->miss_limit_bps) && c->load_bps > 0)
        q->excess +=
            sign * fmax(0, miss_bps - prov_miss_aim_bps(c) * part.share / c->whole) / c->load_bps;
}

static void put(prov_layout *l, size_t j, size_t site, double share)
{
    if (share == prov_layout_share(l, j, site))
        return;
    prov_layout_set(l, j, site, share);
    prov_layout_run(l, site);
}

static const quote *quote_for(search *s, size_t j, size_t site, double share)
{
    prov_layout *l = s->layout;
    quote *q = &s->quotes[site];
    if (q->share == share)
        return q;
    const prov_problem *p = l->problem;
    const prov_part *parts = prov_layout_parts(l, site);
    double held = prov_layout_share(l, j, site), refill_bytes = l->refill_bytes;
    *q = (quote){share};
    for (size_t k = 0; k < l->counts[site]; k++)
        count_part(p, parts[k], l->pair_miss_bps[parts[k].class_index * p->site_count + site], -1,
                   q);
    prov_layout_set(l, j, site, held + share);
    prov_site_run(p, PROV_SEARCH, site, parts, l->counts[site], l->uses);
    for (size_t k = 0; k < l->counts[site]; k++)
        count_part(p, parts[k], l->uses[k].miss_bps, 1, q);
    q->cost_bps += (l->refill_bytes - refill_bytes) * p->refill_bps_per_byte;
    prov_layout_set(l, j, site, held);
    return q;
}

/* Lines 10 to 13. With `new_domain`, only sites in a domain that does not yet count are tried. */
static bool place_at_best(search *s, size_t j, double share, bool new_domain)
{
    prov_layout *l = s->layout;
    const quote *best = NULL;
    for (size_t i = 0; i < l->problem->site_count; i++) {
        if (prov_layout_room(l, j, i) < share - PROV_ZERO_SHARE ||
            (new_domain && prov_layout_in_domain(l, j, i) >= share - PROV_ZERO_SHARE))
            continue;
        const quote *q = quote_for(s, j, i, share);
        if (!best || q->excess < best->excess - 1e-12 ||
            (q->excess <= best->excess + 1e-12 && q->cost_bps < best->cost_bps))
            best = q;
    }
    if (!best)
        return false;
    size_t site = (size_t)(best - s->quotes);
    put(l, j, site, prov_layout_share(l, j, site) + share);
    s->quotes[site].share = 0;
    return true;
}

/* Line 15. */
static bool place_by_first_fit(search *s, size_t j, double share)
{
    prov_layout *l = s->layout;
    size_t sites = l->problem->site_count, first = random_below(&s->random, sites);
    for (size_t n = 0; n < sites && share > PROV_ZERO_SHARE; n++) {
        size_t i = (first + n) % sites;
        double part = fmin(share, prov_layout_room(l, j, i));
        put(l, j, i, prov_layout_share(l, j, i) + part);
        s->quotes[i].share = 0;
        share -= part;
    }
    return share <= PROV_ZERO_SHARE;
}

/* Lines 7 to 16. False if the class did not fit. */
static bool place_class(search *s, size_t j)
{
    prov_layout *l = s->layout;
    const prov_problem *p = l->problem;
    const prov_class *c = &p->classes[j];
    const double *row = &l->shares[j * p->site_count];
    for (size_t i = 0; i < p->site_count; i++) {
        put(l, j, i, p->low[j * p->site_count + i]);
        s->quotes[i].share = 0;
    }
    double least = prov_redundant_share(p, j), left;
    while (c->redundancy > 1 && prov_redundancy_of(p, j, row) < c->redundancy)
        if (prov_layout_unplaced(l, j) < least - PROV_ZERO_SHARE ||
            !place_at_best(s, j, least, true))
            return false;
    while ((left = prov_layout_unplaced(l, j)) > 0) {
        double step = s->step * c->whole;
        double share =
            left < step + 10 * PROV_ZERO_SHARE || step < 10 * PROV_ZERO_SHARE ? left : step;
        if (!place_at_best(s, j, share, false) && !place_by_first_fit(s, j, share))
            return false;
        if (prov_layout_unplaced(l, j) >= left)
            return false;
    }
    return true;
}

/* The paper has no plan in force. With one, a class moves only if that pays and is allowed. */
static void reassign(search *s, size_t j)
{
    prov_layout *l = s->layout;
    const prov_problem *p = l->problem;
    AUTO_FREE double *row = mem_copy(&l->shares[j * p->site_count], p->site_count, sizeof *row);
    double merit = p->has_today ? prov_layout_merit(l) : 0;
    double most_moved = fmax(l->moved_bps, prov_move_aim_bps(p));
    bool was_placed = prov_layout_unplaced(l, j) == 0, keep = place_class(s, j);
    if (keep && p->has_today)
        keep = l->moved_bps <= most_moved && prov_layout_merit(l) <= merit;
    for (size_t i = 0; was_placed && !keep && i < p->site_count; i++)
        put(l, j, i, row[i]);
}

static bool has_limits(const prov_problem *p)
{
    for (size_t j = 0; j < p->class_count; j++)
        if (isfinite(p->classes[j].miss_limit_bps))
            return true;
    return false;
}

static void climb(search *s, prov_best *best)
{
    const prov_problem *p = s->layout->problem;
    AUTO_FREE size_t *order = prov_shuffled(p->class_count, &s->random);
    double before = INFINITY;
    prov_offer(best, p, PROV_SEARCH, s->layout->shares);
    for (int round = 0; round < MOST_ROUNDS && !prov_stopped(p); round++) {
        for (size_t n = 0; n < p->class_count; n++)
            reassign(s, order[n]);
        prov_offer(best, p, PROV_SEARCH, s->layout->shares);
        double merit = prov_layout_merit(s->layout);
        if (merit >= before * (1 - LEAST_GAIN))
            break;
        before = merit;
    }
}

void prov_local_search(const prov_problem *p, const provision_settings *settings, prov_best *best)
{
    search s = {NULL, mem_array(p->site_count, sizeof *s.quotes), settings->step,
                (uint64_t)settings->seed};
    AUTO_FREE double *today = p->has_today ? prov_fit(p, p->today) : NULL;
    for (int64_t run = 0; run < settings->restarts && !(run && prov_stopped(p)); run++) {
        AUTO_FREE double *fit = today ? NULL : prov_baseline_fit(p, random_next(&s.random));
        if (fit)
            prov_offer(best, p, PROV_SEARCH, fit);
        s.layout = prov_layout_new(p, PROV_SEARCH, today ? today : has_limits(p) ? p->low : fit);
        climb(&s, best);
        prov_layout_free(s.layout);
    }
    free(s.quotes);
}
