/* The four methods, as sequences of the solvers. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum { MOST_TRIES = 40, CORRECTIONS = 4 };
/* An even spread uses every pair, which makes its first programmes the largest there are. */
enum { MOST_EVEN_PAIRS = 20000 };
#define PAIRS_TRIED 1500.0 /* pairs times tries */
#define USER_PAIRS_TRIED 500.0
#define EXCHANGE_EFFORT 2e8
/* The two models disagree, or the fine one finds a gain, that is more than its noise. */
#define NOTABLE 3e-3
/* A smaller gain over today comes from rounding, or from what the limits tolerate. */
#define LEAST_GAIN_OVER_TODAY 1e-5

typedef struct {
    provision_settings settings;
    prov_solution *solution;
    error *err;
} job;

static void descend(const prov_problem *p, const double *start, prov_best *best)
{
    if (p->search->by_users) {
        AUTO_FREE double *kept = prov_fit(p, start);
        prov_exchange(p, PROV_SEARCH, kept, EXCHANGE_EFFORT, best);
    } else {
        prov_refine(p, start, best);
    }
}

/* Sends a few classes whole to other sites, and now and then swaps two sites' traffic. */
static double *shaken(const prov_problem *p, const double *from, uint64_t *random)
{
    double *shares = prov_shares_copy(p, from);
    size_t sites = p->site_count, a = random_below(random, sites), b = random_below(random, sites);
    for (uint64_t n = 1 + random_below(random, 3); n > 0; n--) {
        size_t j = random_below(random, p->class_count);
        memset(&shares[j * sites], 0, sites * sizeof *shares);
        shares[j * sites + random_below(random, sites)] = p->classes[j].whole;
    }
    for (size_t row = 0; random_mix(*random) % 2 && row < p->class_count * sites; row += sites) {
        double held = shares[row + a];
        shares[row + a] = shares[row + b];
        shares[row + b] = held;
    }
    return shares;
}

/* Descends from the best so far, from an even spread, and from as many other places as the
 * problem's size affords. The effort is counted, not timed, so that a seed gives one plan. */
static void improve(const prov_problem *p, uint64_t seed, prov_best *best)
{
    double afforded = p->search->by_users ? USER_PAIRS_TRIED : PAIRS_TRIED;
    size_t tries = (size_t)fmin(afforded / (double)(p->class_count * p->site_count), MOST_TRIES);
    bool tries_even = !p->search->by_users && p->class_count * p->site_count <= MOST_EVEN_PAIRS;
    for (size_t n = 0; n < 2 + tries && !prov_stopped(p); n++) {
        if (n == 1 && !tries_even)
            continue;
        AUTO_FREE double *start = n == 0       ? prov_shares_copy(p, best->shares)
                                  : n == 1     ? prov_even_spread(p)
                                  : n % 3 == 0 ? prov_baseline_fit(p, random_next(&seed))
                                               : shaken(p, best->shares, &seed);
        descend(p, start, best);
    }
}

/* The grid of ages is coarse, so the MILP's shares are then let off it. */
static bool by_milp(const prov_problem *p, job *j, prov_best *best)
{
    prov_best found = {0};
    bool finished, ok = prov_milp(p, &j->settings, best->shares, &found, &finished, j->err);
    j->solution->milp_finished = finished && (j->solution->milp_finished || !j->solution->milp_ran);
    j->solution->milp_ran = ok;
    if (found.shares) {
        prov_offer(best, p, PROV_SEARCH, found.shares);
        descend(p, found.shares, best);
    }
    free(found.shares);
    return ok;
}

/* NULL if the MILP is too large. */
static double *on_one_level(const prov_problem *p, job *j, int method)
{
    if (method == PROVISION_BASELINE)
        return prov_baseline_fit(p, (uint64_t)j->settings.seed);
    prov_best best = {0};
    prov_local_search(p, &j->settings, &best);
    if (method == PROVISION_BEST)
        improve(p, (uint64_t)j->settings.seed, &best);
    if (method == PROVISION_MILP && !by_milp(p, j, &best)) {
        free(best.shares);
        return NULL;
    }
    return best.shares;
}

static double *level_by_level(const prov_problem *p, job *j, int method)
{
    if (!prov_has_levels(p))
        return on_one_level(p, j, method);
    job part = *j;
    part.settings.time_limit_s /= 2;
    AUTO(prov_problem) *metro = prov_metro_problem(p);
    AUTO_FREE double *metro_shares = on_one_level(metro, &part, method);
    double *shares = metro_shares ? prov_shares_new(p) : NULL;
    part.settings.time_limit_s /= (double)p->domain_count;
    for (size_t cluster = 0; shares && cluster < p->domain_count; cluster++) {
        AUTO(prov_problem) *inner = prov_cluster_problem(p, metro, metro_shares, cluster);
        AUTO_FREE double *inner_shares = on_one_level(inner, &part, method);
        if (inner_shares) {
            prov_cluster_return(p, cluster, inner, inner_shares, shares);
        } else {
            free(shares);
            shares = NULL;
        }
    }
    return shares;
}

/* A limit is judged by the fine model but searched for in the other. This shifts each limit by the
 * difference between the two at `shares`, and searches again, until the fine model agrees. */
static void settle_limits(const prov_problem *p, job *j, int method, const double *shares,
                          prov_best *winner)
{
    AUTO(prov_problem) *shifted = prov_problem_copy(p);
    AUTO_FREE double *fine = mem_array(p->class_count, sizeof *fine),
                     *last = prov_shares_copy(p, shares);
    AUTO_FREE double *rough = mem_array(p->class_count, sizeof *rough);
    prov_offer(winner, p, PROV_FINE, shares);
    for (int round = 1; round <= CORRECTIONS && method != PROVISION_BASELINE; round++) {
        if (prov_assess(p, PROV_FINE, last, fine).broken != PROV_MISS_RATE || prov_stopped(p))
            break;
        prov_assess(p, PROV_SEARCH, last, rough);
        for (size_t c = 0; c < p->class_count; c++)
            shifted->classes[c].miss_limit_bps = p->classes[c].miss_limit_bps + rough[c] - fine[c] -
                                                 5e-5 * round * round * p->classes[c].load_bps;
        prov_best again = {0};
        if (method == PROVISION_LOCAL) {
            again.shares = level_by_level(shifted, j, method);
        } else {
            prov_offer(&again, shifted, PROV_SEARCH, last);
            descend(shifted, last, &again);
        }
        free(last);
        prov_offer(winner, p, PROV_FINE, last = again.shares);
    }
    if (winner->score.broken == PROV_MISS_RATE && method != PROVISION_BASELINE &&
        method != PROVISION_LOCAL)
        prov_exchange(p, PROV_FINE, winner->shares, EXCHANGE_EFFORT, winner);
}

static bool by_method(const prov_problem *p, job *j, int method, prov_best *winner)
{
    prov_best own = {0};
    AUTO_FREE double *shares = level_by_level(p, j, method);
    if (!shares)
        return false;
    settle_limits(p, j, method, shares, &own);
    prov_offer(winner, p, PROV_FINE, own.shares);
    free(own.shares);
    return true;
}

/* Classes that peak at different hours can lend each other room, which only the fine model sees. */
static void polish(const prov_problem *p, prov_best *winner)
{
    double rough_bps = prov_assess(p, PROV_SEARCH, winner->shares, NULL).cost_bps;
    if (winner->score.broken || fabs(rough_bps - winner->score.cost_bps) < NOTABLE * rough_bps)
        return;
    prov_best polished = {0};
    prov_exchange(p, PROV_FINE, winner->shares, EXCHANGE_EFFORT, &polished);
    if (polished.score.cost_bps < winner->score.cost_bps * (1 - NOTABLE))
        prov_offer(winner, p, PROV_FINE, polished.shares);
    free(polished.shares);
}

static void by_best(const prov_problem *p, job *j, prov_best *winner)
{
    prov_best best = {0};
    by_method(p, j, PROVISION_LOCAL, winner);
    prov_offer(&best, p, PROV_SEARCH, winner->shares);
    if (prov_has_levels(p)) {
        AUTO_FREE double *shares = level_by_level(p, j, PROVISION_BEST);
        prov_offer(&best, p, PROV_SEARCH, shares);
    }
    improve(p, (uint64_t)j->settings.seed, &best);
    settle_limits(p, j, PROVISION_BEST, best.shares, winner);
    free(best.shares);
    if (winner->score.broken && !prov_stopped(p) && isfinite(prov_lower_bound(p, INFINITY)))
        by_method(p, j, PROVISION_MILP, winner);
    AUTO_FREE double *even = prov_even_spread(p);
    prov_offer(winner, p, PROV_FINE, even);
    polish(p, winner);
}

static void keep_today_if_as_good(const prov_problem *p, prov_best *winner)
{
    prov_score today = prov_assess(p, PROV_FINE, p->today, NULL);
    if (today.broken || today.cost_bps > winner->score.cost_bps * (1 + LEAST_GAIN_OVER_TODAY))
        return;
    free(winner->shares);
    *winner = (prov_best){prov_shares_copy(p, p->today), today};
}

bool prov_solve(const prov_problem *p, const provision_settings *settings, prov_solution *solution,
                error *err)
{
    job j = {*settings, solution, err};
    prov_best winner = {0};
    *solution = (prov_solution){0};
    /* Today's plan goes first, so that it stays unless another is better. */
    bool from_today = p->has_today && settings->method != PROVISION_BASELINE;
    if (from_today)
        prov_offer(&winner, p, PROV_FINE, p->today);
    if (settings->method == PROVISION_BEST) {
        by_best(p, &j, &winner);
    } else if (!by_method(p, &j, settings->method, &winner)) {
        free(winner.shares);
        return false;
    }
    if (from_today)
        keep_today_if_as_good(p, &winner);
    solution->shares = winner.shares;
    solution->score = winner.score;
    return true;
}

bool prov_is_solvable(const prov_problem *p, const provision_settings *settings, const double *near)
{
    prov_solution unused = {0};
    job j = {*settings, &unused};
    prov_best best = {0}, winner = {0};
    prov_offer(&best, p, PROV_SEARCH, near);
    descend(p, near, &best);
    if (!best.score.broken)
        settle_limits(p, &j, PROVISION_BEST, best.shares, &winner);
    free(best.shares);
    free(winner.shares);
    return !best.score.broken && !winner.score.broken;
}
