/* The four methods, as sequences of the solvers. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum { MOST_TRIES = 40, CORRECTIONS = 4, HEADROOM_ROUNDS = 20, FILLING_HALVINGS = 9 };
/* An even spread uses every pair, which makes its first programmes the largest there are. */
enum { MOST_EVEN_PAIRS = 20000 };
#define PAIRS_TRIED 1500.0 /* pairs times tries */
#define USER_PAIRS_TRIED 500.0
#define EXCHANGE_EFFORT 2e8
/* A site keeps a little more than its margin free, as the margin changes with the shares. */
#define MARGIN_RESERVE 1.03
#define FILLING_EFFORT 2e7 /* tries, times pairs, times hours */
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
    bool costs_more = today.cost_bps > winner->score.cost_bps * (1 + LEAST_GAIN_OVER_TODAY);
    if (today.broken || (costs_more && !winner->score.broken))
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

/* Descends from `near`, and offers what it finds to `winner`, unless that breaks a rule. */
static void solve_from(const prov_problem *p, job *j, const double *near, prov_best *winner)
{
    prov_best best = {0};
    prov_offer(&best, p, PROV_SEARCH, near);
    descend(p, near, &best);
    if (!best.score.broken)
        settle_limits(p, j, PROVISION_BEST, best.shares, winner);
    free(best.shares);
}

bool prov_is_solvable(const prov_problem *p, const provision_settings *settings, const double *near)
{
    prov_best winner = {0};
    solve_from(p, &(job){*settings, &(prov_solution){0}}, near, &winner);
    AUTO_FREE double *shares = winner.shares;
    return shares && !winner.score.broken;
}

/* Takes from each site of `reduced` the margin that it lacks room for under `shares`. */
static void reserve_margins(const prov_problem *p, const double *shares, prov_problem *reduced)
{
    for (size_t i = 0; i < p->site_count; i++) {
        const prov_site *whole = &p->sites[i];
        double with_margin = prov_site_load_bps(p, shares, i);
        if (with_margin <= whole->usable_bps)
            continue;
        double margin = with_margin - prov_site_load_bps(reduced, shares, i);
        prov_site *s = &reduced->sites[i];
        s->capacity_bps =
            fmin(s->capacity_bps, fmax(0, whole->usable_bps - MARGIN_RESERVE * margin));
        s->usable_bps = s->capacity_bps * whole->usable_bps / fmax(1, whole->capacity_bps);
    }
}

/* Offers the best plan with up to `step` of a class moved from one pair to another. */
static bool try_move(const prov_problem *p, size_t from, size_t to, double step, prov_best *best)
{
    AUTO_FREE double *moved = prov_shares_copy(p, best->shares);
    double amount = fmin(step, moved[from]);
    moved[from] -= amount;
    moved[to] += amount;
    /* A lack of room for a margin would hide a breach of the other rules. */
    prov_problem no_margins = *p;
    no_margins.concentration = NULL;
    return (!best->score.broken || !prov_assess(&no_margins, PROV_SEARCH, moved, NULL).broken) &&
           prov_offer(best, p, PROV_SEARCH, moved);
}

/* Tries that for each class between each two sites. Returns whether any move helped. */
static bool move_shares(const prov_problem *p, double step, double *tries_left, prov_best *best)
{
    bool helped = false;
    size_t sites = p->site_count;
    for (size_t row = 0; row < p->class_count * sites; row += sites)
        for (size_t from = row; from < row + sites; from++)
            for (size_t to = row; to < row + sites && best->shares[from] > PROV_ZERO_SHARE; to++)
                if (to != from && --*tries_left >= 0)
                    helped |= try_move(p, from, to, step, best);
    return helped;
}

/* A direct search, which needs no linear rule, and so can use the room that lower capacities waste.
 */
static void fill_room(const prov_problem *p, const double *start, prov_best *winner)
{
    double tries_left = FILLING_EFFORT / (double)(p->class_count * p->site_count * p->hour_count);
    prov_best best = {0};
    prov_offer(&best, p, PROV_SEARCH, start);
    for (int halvings = 0; halvings <= FILLING_HALVINGS && !prov_stopped(p); halvings++)
        while (move_shares(p, ldexp(1, -halvings), &tries_left, &best))
            continue;
    prov_offer(winner, p, PROV_FINE, best.shares);
    free(best.shares);
}

/* A margin is not linear in the shares. So the sites that lack room for theirs get a lower
 * capacity, and the plan is made again. Capacities only fall, so the rounds soon end. */
bool prov_leave_headroom(const prov_problem *p, const provision_settings *settings,
                         prov_solution *solution)
{
    AUTO(prov_problem) *reduced = prov_problem_copy(p);
    reduced->concentration = NULL;
    job j = {*settings, solution, &(error){0}};
    prov_best winner = {0};
    AUTO_FREE double *first = solution->shares, *last = prov_shares_copy(p, first);
    prov_offer(&winner, p, PROV_FINE, first);
    bool lacks_room = winner.score.broken;
    for (int round = 0; round < HEADROOM_ROUNDS && winner.score.broken && !prov_stopped(p);
         round++) {
        reserve_margins(p, last, reduced);
        prov_best next = {0};
        if (settings->method == PROVISION_BASELINE || settings->method == PROVISION_LOCAL)
            by_method(reduced, &j, settings->method, &next);
        else
            solve_from(reduced, &j, last, &next);
        free(last);
        last = next.shares;
        if (!last || next.score.broken)
            break;
        prov_offer(&winner, p, PROV_FINE, last);
    }
    if (lacks_room && settings->method == PROVISION_BEST) {
        fill_room(p, winner.shares, &winner);
        fill_room(p, first, &winner);
    }
    if (p->has_today && settings->method != PROVISION_BASELINE)
        keep_today_if_as_good(p, &winner);
    solution->shares = winner.shares;
    solution->score = winner.score;
    return !winner.score.broken;
}
