#include "collector/plan/provision/problem.h"

#include <math.h>
#include <string.h>

/* Rules are judged to the millionths in which a plan is printed. */
#define TOLERANCE 2e-6

/* A margin, and the chance that a normal variable exceeds it. */
#define DEVIATIONS 3
#define NEGLIGIBLE_CHANCE 0.00135

prov_problem *prov_problem_new(size_t class_count, size_t site_count)
{
    prov_problem *p = MEM_NEW(prov_problem, mem_array(class_count, sizeof *p->classes),
                              mem_array(site_count, sizeof *p->sites), class_count, site_count,
                              site_count, .move_limit_bps = INFINITY);
    p->low = prov_shares_new(p);
    p->high = prov_shares_new(p);
    p->today = prov_shares_new(p);
    for (size_t j = 0; j < class_count; j++)
        p->classes[j] =
            (prov_class){.whole = 1, .miss_limit_bps = INFINITY, .redundancy = 1, .fetch_ratio = 1};
    for (size_t i = 0; i < site_count; i++)
        p->sites[i].domain = i;
    for (size_t at = 0; at < class_count * site_count; at++)
        p->high[at] = 1;
    return p;
}

prov_problem *prov_problem_like(const prov_problem *like, size_t site_count)
{
    prov_problem *p = prov_problem_new(like->class_count, site_count), own = *p;
    memcpy(own.classes, like->classes, like->class_count * sizeof *own.classes);
    *p = *like;
    p->classes = own.classes;
    p->sites = own.sites;
    p->site_count = p->domain_count = site_count;
    p->low = own.low;
    p->high = own.high;
    p->today = own.today;
    return p;
}

prov_problem *prov_problem_copy(const prov_problem *p)
{
    prov_problem *copy = mem_copy(p, 1, sizeof *p);
    copy->classes = mem_copy(p->classes, p->class_count, sizeof *p->classes);
    copy->sites = mem_copy(p->sites, p->site_count, sizeof *p->sites);
    copy->low = prov_shares_copy(p, p->low);
    copy->high = prov_shares_copy(p, p->high);
    copy->today = prov_shares_copy(p, p->today);
    return copy;
}

void prov_problem_free(prov_problem *p)
{
    if (!p)
        return;
    MEM_FREE(p->classes, p->sites, p->low, p->high, p->today, p);
}

double *prov_shares_new(const prov_problem *p)
{
    return mem_array(p->class_count * p->site_count, sizeof(double));
}

double *prov_shares_copy(const prov_problem *p, const double *shares)
{
    return mem_copy(shares, p->class_count * p->site_count, sizeof(double));
}

double prov_load_bps(const prov_problem *p)
{
    double load = 0;
    for (size_t j = 0; j < p->class_count; j++)
        load += p->classes[j].whole * p->classes[j].load_bps;
    return load;
}

double prov_demand_bps(const prov_problem *p)
{
    double load = 0;
    for (size_t h = 0; h < p->hour_count; h++) {
        double sum = 0;
        for (size_t j = 0; j < p->class_count; j++)
            sum += p->classes[j].whole * p->demand_bps[h * p->class_count + j];
        load = fmax(load, sum);
    }
    return load;
}

double prov_cache_bytes(const prov_problem *p)
{
    double bytes = 0;
    for (size_t i = 0; i < p->site_count; i++)
        bytes += p->sites[i].cache_bytes;
    return bytes;
}

bool prov_stopped(const prov_problem *p)
{
    return p->stop && p->stop(p->stop_context);
}

double prov_miss_aim_bps(const prov_class *c)
{
    return c->miss_limit_bps - 1e-5 * c->whole * c->load_bps;
}

double prov_move_aim_bps(const prov_problem *p)
{
    return p->move_limit_bps * (1 - 1e-4);
}

double prov_redundant_share(const prov_problem *p, size_t class_index)
{
    const prov_class *c = &p->classes[class_index];
    return c->whole * fmin(p->min_share, 1.0 / (double)c->redundancy);
}

size_t prov_redundancy_of(const prov_problem *p, size_t class_index, const double *row)
{
    AUTO_FREE double *held = mem_array(p->domain_count, sizeof *held);
    double least = fmax(prov_redundant_share(p, class_index) * (1 - 1e-3), PROV_ZERO_SHARE);
    size_t count = 0;
    for (size_t i = 0; i < p->site_count; i++)
        held[p->sites[i].domain] += row[i];
    for (size_t d = 0; d < p->domain_count; d++)
        count += held[d] >= least;
    return count;
}

size_t prov_parts_of(const prov_problem *p, const double *shares, size_t site, prov_part *parts)
{
    size_t count = 0;
    for (size_t j = 0; j < p->class_count; j++)
        if (shares[j * p->site_count + site] > PROV_ZERO_SHARE)
            parts[count++] = (prov_part){j, shares[j * p->site_count + site]};
    return count;
}

double prov_site_run(const prov_problem *p, prov_detail detail, size_t site, const prov_part *parts,
                     size_t count, prov_use *uses)
{
    double cache_bytes = p->sites[site].cache_bytes, used = 0;
    if (!p->partitioned)
        return prov_model_run(detail == PROV_FINE ? p->fine : p->search, parts, count, cache_bytes,
                              uses);
    prov_model_run(p->search, parts, count, cache_bytes, uses);
    for (size_t i = 0; i < count; i++)
        used += uses[i].bytes;
    for (size_t i = 0; i < count && detail == PROV_FINE; i++) {
        double partition = cache_bytes * (used > 0 ? uses[i].bytes / used : 1.0 / (double)count);
        prov_model_run(p->fine, &parts[i], 1, partition, &uses[i]);
        uses[i].bytes = partition;
    }
    return NAN;
}

/* A site with the share x gets each object with the chance x, so an object with the part w of the
 * bytes adds x (1 - x) w^2 to the variance. The margin is three standard deviations, and a term for
 * the skew of a share below a half. For a very small share, that term is the heaviest object that
 * the class can have. */
double prov_share_margin(double share, double concentration)
{
    double rest = 1 - share;
    if (share <= PROV_ZERO_SHARE || rest <= PROV_ZERO_SHARE)
        return 0;
    double skew = share > NEGLIGIBLE_CHANCE ? fmax(0, rest - share) : 0;
    double margin = sqrt(concentration) * (DEVIATIONS * sqrt(share * rest) + skew);
    return margin > rest ? rest : margin;
}

double prov_site_load_bps(const prov_problem *p, const double *shares, size_t site)
{
    double most = 0;
    for (size_t h = 0; h < p->hour_count; h++) {
        double load = 0, squares = 0;
        for (size_t j = 0, at = h * p->class_count; j < p->class_count; j++, at++) {
            double share = shares[j * p->site_count + site];
            load += share * p->demand_bps[at];
            if (p->concentration && !isnan(p->concentration[at]))
                squares +=
                    pow(prov_share_margin(share, p->concentration[at]) * p->demand_bps[at], 2);
        }
        most = fmax(most, load + sqrt(squares));
    }
    return most;
}

/* Notes a breach, unless an earlier rule is broken already. `worst` is the largest one so far. */
static void breach(prov_score *s, double *worst, prov_rule rule, size_t culprit, double value,
                   double excess)
{
    if (!(excess > TOLERANCE) || (s->broken && s->broken < rule))
        return;
    s->broken = rule;
    s->excess += excess;
    if (excess > *worst) {
        *worst = excess;
        s->culprit = culprit;
        s->value = value;
    }
}

static void judge_rules(const prov_problem *p, const double *shares, const double *miss_bps,
                        prov_score *s)
{
    size_t sites = p->site_count;
    double worst = 0, load_bps = prov_load_bps(p);
    for (size_t j = 0; j < p->class_count; j++) {
        double sum = 0, outside = 0;
        for (size_t at = j * sites; at < (j + 1) * sites; at++) {
            sum += shares[at];
            if (shares[at] < p->low[at] || shares[at] > p->high[at])
                outside = fmax(outside, fmax(p->low[at] - shares[at], shares[at] - p->high[at]));
        }
        breach(s, &worst, PROV_PLACEMENT, j, sum, fmax(outside, fabs(sum - p->classes[j].whole)));
    }
    for (size_t i = 0; i < sites; i++) {
        double load = prov_site_load_bps(p, shares, i);
        breach(s, &worst, PROV_CAPACITY, i, load, (load - p->sites[i].capacity_bps) / load_bps);
    }
    for (size_t j = 0; j < p->class_count; j++)
        if (p->classes[j].redundancy > 1) {
            double has = (double)prov_redundancy_of(p, j, &shares[j * sites]);
            breach(s, &worst, PROV_REDUNDANCY, j, has, (double)p->classes[j].redundancy - has);
        }
    breach(s, &worst, PROV_MOVES, 0, s->moved_bps, (s->moved_bps - p->move_limit_bps) / load_bps);
    for (size_t j = 0; j < p->class_count; j++) {
        double load = p->classes[j].whole * p->classes[j].load_bps;
        if (load > 0)
            breach(s, &worst, PROV_MISS_RATE, j, miss_bps[j] / load,
                   (miss_bps[j] - p->classes[j].miss_limit_bps) / load);
    }
}

prov_score prov_assess(const prov_problem *p, prov_detail detail, const double *shares,
                       double *class_miss_bps)
{
    prov_score s = {0};
    AUTO_FREE prov_part *parts = mem_array(p->class_count, sizeof *parts);
    AUTO_FREE prov_use *uses = mem_array(p->class_count, sizeof *uses);
    AUTO_FREE double *miss_bps = mem_array(p->class_count, sizeof *miss_bps);
    for (size_t i = 0; i < p->site_count; i++) {
        size_t count = prov_parts_of(p, shares, i, parts);
        prov_site_run(p, detail, i, parts, count, uses);
        for (size_t k = 0; k < count; k++)
            miss_bps[parts[k].class_index] += uses[k].miss_bps;
    }
    for (size_t j = 0; j < p->class_count; j++) {
        double left = 0;
        for (size_t at = j * p->site_count; p->has_today && at < (j + 1) * p->site_count; at++)
            left += fmax(0, p->today[at] - shares[at]);
        s.midgress_bps += miss_bps[j];
        s.moved_bps += left * p->classes[j].load_bps;
        s.refill_bytes += left * p->classes[j].refill_bytes;
    }
    s.cost_bps = s.midgress_bps + s.refill_bytes * p->refill_bps_per_byte;
    judge_rules(p, shares, miss_bps, &s);
    if (class_miss_bps)
        memcpy(class_miss_bps, miss_bps, p->class_count * sizeof *miss_bps);
    return s;
}

/* Prefers an assignment that keeps the rules. Next, one that breaks a later rule, or the same one
 * by less. Next, the cheaper. */
static bool prov_better(const prov_score *a, const prov_score *b)
{
    if (a->broken != b->broken)
        return !a->broken || (b->broken && a->broken > b->broken);
    if (fabs(a->excess - b->excess) > TOLERANCE)
        return a->excess < b->excess;
    return a->cost_bps < b->cost_bps * (1 - 1e-9);
}

bool prov_offer(prov_best *best, const prov_problem *p, prov_detail detail, const double *shares)
{
    prov_score score = prov_assess(p, detail, shares, NULL);
    if (best->shares && !prov_better(&score, &best->score))
        return false;
    double *copy = prov_shares_copy(p, shares);
    free(best->shares);
    *best = (prov_best){copy, score};
    return true;
}
