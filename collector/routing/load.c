#include "collector/routing/load.h"

#include <math.h>

#include "core/base/mem.h"

/* Shares of a class's bytes. */
#define HOT_SHARE 0.02
#define TOLERANCE 0.002

/* Spreading costs a miss at each further site, so a bucket needs this many requests for each. */
enum { HOT_REQUESTS_A_SITE = 50, MAX_SWAPS = 200, DEVIATIONS = 3 };

typedef struct {
    double share; /* of the buckets */
    double bytes; /* of those that are not hot */
} site_part;

typedef struct {
    site_part *sites;
    size_t site_count;
    double hashed_bytes, hot_bytes;
} class_parts;

/* The caller frees `sites`. */
static class_parts divide(const bucket_class *c, const bucket_traffic *traffic, size_t site_count)
{
    class_parts p = {mem_array(site_count, sizeof *p.sites), site_count};
    for (size_t b = 0; b < BUCKETS; b++) {
        double bytes = traffic->bucket[b].bytes;
        p.sites[c->site[b]].share += 1.0 / BUCKETS;
        p.sites[c->site[b]].bytes += c->is_hot[b] ? 0 : bytes;
        *(c->is_hot[b] ? &p.hot_bytes : &p.hashed_bytes) += bytes;
    }
    return p;
}

static double excess(const class_parts *p, size_t site)
{
    return p->sites[site].bytes - p->sites[site].share * p->hashed_bytes;
}

static void mark_hot(bucket_class *c, const bucket_traffic *traffic, size_t site_count)
{
    class_parts p = divide(c, traffic, site_count);
    double sites = 0;
    for (size_t i = 0; i < site_count; i++)
        sites += p.sites[i].share > 0;
    /* One that is hot already stays so down to half the share, so that it does not come and go. */
    for (size_t b = 0; b < BUCKETS; b++)
        c->is_hot[b] = sites > 1 && traffic->bucket[b].requests >= HOT_REQUESTS_A_SITE * sites &&
                       traffic->bucket[b].bytes >
                           HOT_SHARE / (1 + c->is_hot[b]) * (p.hashed_bytes + p.hot_bytes);
    free(p.sites);
}

/* The site's bucket whose bytes are nearest to `wanted`, or BUCKETS if all are hot. */
static size_t nearest_bucket(const bucket_class *c, const bucket_traffic *traffic, size_t site,
                             double wanted)
{
    size_t best = BUCKETS;
    double best_gap = INFINITY;
    for (size_t b = 0; b < BUCKETS; b++) {
        double gap = fabs(traffic->bucket[b].bytes - wanted);
        if (c->site[b] == site && !c->is_hot[b] && gap < best_gap) {
            best = b;
            best_gap = gap;
        }
    }
    return best;
}

/* Between the sites that are furthest over and under their shares. False if that does not help. */
static bool swap_once(bucket_class *c, const bucket_traffic *traffic, class_parts *p)
{
    size_t over = 0, under = 0;
    for (size_t i = 0; i < p->site_count; i++) {
        over = excess(p, i) > excess(p, over) ? i : over;
        under = excess(p, i) < excess(p, under) ? i : under;
    }
    double too_much = excess(p, over), too_little = -excess(p, under);
    if (fmax(too_much, too_little) <= TOLERANCE * (p->hashed_bytes + p->hot_bytes))
        return false;
    size_t heavy = nearest_bucket(c, traffic, over, (too_much + too_little) / 2);
    size_t light = nearest_bucket(c, traffic, under, 0);
    if (heavy == BUCKETS || light == BUCKETS)
        return false;
    double moved = traffic->bucket[heavy].bytes - traffic->bucket[light].bytes;
    if (moved <= 0 || moved >= too_much + too_little)
        return false;
    c->site[heavy] = (uint16_t)under;
    c->site[light] = (uint16_t)over;
    p->sites[over].bytes -= moved;
    p->sites[under].bytes += moved;
    return true;
}

void load_balance(bucket_class *c, const bucket_traffic *traffic, size_t site_count)
{
    mark_hot(c, traffic, site_count);
    class_parts p = divide(c, traffic, site_count);
    for (int swaps = 0; swaps < MAX_SWAPS && swap_once(c, traffic, &p);)
        swaps++;
    free(p.sites);
}

/* Adds bytes to `load_bps`, and variances to the margins. A site with the share x gets each bucket
 * with the chance x, so a bucket of w bytes adds x (1 - x) w^2 to the variance of its load. */
static void add_class(const bucket_class *c, const bucket_traffic *traffic, size_t site_count,
                      site_load *sums)
{
    double squares = 0, all_squares = 0;
    for (size_t b = 0; b < BUCKETS; b++) {
        volume v = traffic->bucket[b];
        /* A hot bucket is divided request by request. */
        squares += v.bytes * v.bytes / (c->is_hot[b] ? fmax(v.requests, 1) : 1);
        all_squares += v.bytes * v.bytes;
    }
    class_parts p = divide(c, traffic, site_count);
    for (size_t i = 0; i < site_count; i++) {
        double x = fmin(p.sites[i].share, 1);
        sums[i].load_bps += p.sites[i].bytes + x * p.hot_bytes;
        sums[i].margin_bps += x * (1 - x) * squares;
        sums[i].full_margin_bps += x * (1 - x) * all_squares;
    }
    free(p.sites);
}

site_load *load_of_sites(const bucket_table *t, bucket_traffic *const *traffic, double seconds,
                         size_t site_count)
{
    site_load *loads = mem_array(site_count, sizeof *loads);
    for (size_t j = 0; j < t->count; j++)
        if (traffic[j])
            add_class(t->classes[j], traffic[j], site_count, loads);
    double to_bps = 8 / seconds;
    for (site_load *l = loads; l < loads + site_count; l++)
        *l = (site_load){round(to_bps * l->load_bps),
                         round(to_bps * DEVIATIONS * sqrt(l->margin_bps)),
                         round(to_bps * DEVIATIONS * sqrt(l->full_margin_bps)), NAN};
    return loads;
}

site_load *load_of_plan(const provision_plan *plan, const provision_sites *sites)
{
    site_load *loads = mem_array(sites->count, sizeof *loads);
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++) {
        size_t i = provision_sites_find(sites, s->site);
        if (i == sites->count || isnan(s->peak_bps)) {
            free(loads);
            return NULL;
        }
        loads[i].load_bps += s->load_bps;
        loads[i].peak_bps += s->peak_bps;
        loads[i].margin_bps = loads[i].full_margin_bps =
            round(hypot(loads[i].margin_bps, s->margin_bps));
    }
    return loads;
}

double load_moved_bps(const bucket_table *t, const bucket_table *now, const provision_plan *plan)
{
    double moved = 0, all = 0;
    for (size_t j = 0, count; j < t->count; j++) {
        const provision_share *shares = provision_plan_class(plan, t->classes[j]->name, &count);
        double load_bps = 0;
        for (size_t n = 0; n < count; n++)
            load_bps += shares[n].load_bps;
        moved += load_bps * buckets_moved(t->classes[j], now);
        all += load_bps;
    }
    return all > 0 ? moved : NAN;
}
