/* The solvers against brute force. A problem is drawn as formulas, and the judge below reads those
 * alone: it shares neither the solvers' model nor their checks. */
#include "tests/support/check.h"

#include <math.h>
#include <stdlib.h>

#include "collector/plan/provision/solve/solvers.h"
#include "core/base/random.h"

enum { MOST_CLASSES = 3, MOST_SITES = 3, MOST_PAIRS = 9, KNOTS = 128, PROBLEMS = 12 };
enum { BANS = 1, REDUNDANCY = 2, LIMITS = 4, TODAY = 8, USERS = 16, CLUSTERS = 32 };

/* The solvers' curves are straight between knots, and they aim a hair inside each limit. */
#define SLACK 2e-3
#define MILP_SLACK 1e-2 /* for its grid of ages */
#define MIN_SHARE 0.1

typedef struct {
    double load_bps, cold_rate, reuse_s, miss_limit, refill_bps;
    size_t redundancy;
} toy_class;

typedef struct {
    size_t class_count, site_count, domains[MOST_SITES];
    bool by_users;
    toy_class classes[MOST_CLASSES];
    double cache_bytes[MOST_SITES], capacity_bps[MOST_SITES], move_limit_bps;
    double today[MOST_PAIRS];
    bool banned[MOST_PAIRS];
} toy;

/* ---- The judge ---- */

static double miss_rate(const toy_class *c, double age_s)
{
    return c->cold_rate + (1 - c->cold_rate) * c->reuse_s / (c->reuse_s + age_s);
}

/* The integral of the missed bytes over the age. */
static double footprint(const toy_class *c, double age_s)
{
    return c->load_bps / 8 *
           (c->cold_rate * age_s + (1 - c->cold_rate) * c->reuse_s * log1p(age_s / c->reuse_s));
}

static double eviction_age_s(const toy *t, const double *shares, size_t site)
{
    double age_s = 0;
    /* The bytes are concave in the age, so Newton's method climbs to it from below. */
    for (int step = 0; step < 100; step++) {
        double room = t->cache_bytes[site], slope = 0;
        for (size_t j = 0; j < t->class_count; j++) {
            const toy_class *c = &t->classes[j];
            double x = shares[j * t->site_count + site];
            room -= t->by_users ? footprint(c, x * age_s) : x * footprint(c, age_s);
            slope += x * c->load_bps / 8 * miss_rate(c, t->by_users ? x * age_s : age_s);
        }
        if (slope <= 0 || room < 1e-6 * t->cache_bytes[site])
            break;
        age_s += room / slope;
    }
    return age_s;
}

static bool keeps_linear_rules(const toy *t, const double *shares, double slack, double *refill_bps)
{
    double loads[MOST_SITES] = {0}, moved_bps = 0;
    for (size_t j = 0; j < t->class_count; j++) {
        double held[MOST_SITES] = {0}, sum = 0;
        size_t domains = 0;
        for (size_t i = 0, at = j * t->site_count; i < t->site_count; i++, at++) {
            if (shares[at] < -1e-9 || (t->banned[at] && shares[at] > 1e-6))
                return false;
            sum += shares[at];
            held[t->domains[i]] += shares[at];
            loads[i] += shares[at] * t->classes[j].load_bps;
            moved_bps += fmax(0, t->today[at] - shares[at]) * t->classes[j].load_bps;
            *refill_bps += fmax(0, t->today[at] - shares[at]) * t->classes[j].refill_bps;
        }
        for (size_t d = 0; d < t->site_count; d++)
            domains += held[d] >= MIN_SHARE * (1 - slack) - 1e-12;
        if (fabs(sum - 1) > 1e-5 || domains < t->classes[j].redundancy)
            return false;
    }
    for (size_t i = 0; i < t->site_count; i++)
        if (loads[i] > t->capacity_bps[i] * (1 + slack / 100))
            return false;
    return moved_bps <= t->move_limit_bps * (1 + slack / 100);
}

/* Midgress and refill, or INFINITY if a rule is broken. */
static double judge(const toy *t, const double *shares, double slack)
{
    double cost_bps = 0, rates[MOST_CLASSES] = {0};
    if (!keeps_linear_rules(t, shares, slack, &cost_bps))
        return INFINITY;
    for (size_t i = 0; i < t->site_count; i++) {
        double age_s = eviction_age_s(t, shares, i);
        for (size_t j = 0; j < t->class_count; j++) {
            double x = shares[j * t->site_count + i];
            rates[j] += x * miss_rate(&t->classes[j], t->by_users ? x * age_s : age_s);
        }
    }
    for (size_t j = 0; j < t->class_count; j++) {
        if (rates[j] > t->classes[j].miss_limit + slack)
            return INFINITY;
        cost_bps += rates[j] * t->classes[j].load_bps;
    }
    return cost_bps;
}

/* Tries every way to deal out each class in `steps` equal parts, from pair `at` on. */
static double brute_force(const toy *t, double *shares, size_t at, int left, int steps)
{
    if (at == t->class_count * t->site_count)
        return judge(t, shares, -SLACK * isfinite(t->classes->miss_limit));
    bool is_last_site = (at + 1) % t->site_count == 0;
    double least = INFINITY;
    for (int parts = is_last_site ? left : 0; parts <= left; parts++) {
        shares[at] = (double)parts / steps;
        least =
            fmin(least, brute_force(t, shares, at + 1, is_last_site ? steps : left - parts, steps));
    }
    return least;
}

/* ---- Problems ---- */

static double between(uint64_t *seed, double low, double high)
{
    return low * pow(high / low, random_unit(seed));
}

static toy draw(uint64_t seed, unsigned rules)
{
    size_t sites = rules & CLUSTERS ? 3 : 2 + seed % 2;
    toy t = {5 - sites, sites, .by_users = rules & USERS, .move_limit_bps = INFINITY};
    double load_bps = 0;
    for (size_t j = 0; j < t.class_count; j++) {
        toy_class *c = &t.classes[j];
        *c = (toy_class){between(&seed, 2e6, 2e7), between(&seed, 0.01, 0.4),
                         between(&seed, 10, 1e4), INFINITY, .redundancy = 1};
        load_bps += c->load_bps;
        if (rules & REDUNDANCY)
            c->redundancy = 1 + (j == 0 || random_below(&seed, 2));
        if (rules & TODAY) {
            c->refill_bps = c->load_bps * between(&seed, 0.001, 0.05);
            t.today[j * sites + random_below(&seed, sites)] = 1;
        }
    }
    for (size_t i = 0; i < sites; i++) {
        t.cache_bytes[i] = between(&seed, 1e8, 1e9);
        t.capacity_bps[i] = load_bps / (double)sites * between(&seed, 1.1, 2.5);
        t.domains[i] = rules & CLUSTERS ? i / 2 : i;
    }
    if (rules & BANS)
        t.banned[random_below(&seed, t.class_count * sites)] = true;
    if (rules & TODAY)
        t.move_limit_bps = load_bps * between(&seed, 0.15, 0.6);
    if (rules & LIMITS) {
        /* Somewhere between what a fair part of the caches gives, and what the best one can. */
        toy alone = t;
        alone.class_count = 1;
        double age_s = eviction_age_s(&alone, (double[]){1, 1, 1}, 0);
        t.classes->miss_limit = miss_rate(t.classes, age_s * between(&seed, 0.7, 3));
    }
    return t;
}

static prov_model *model_of(const toy *t)
{
    prov_model *m = prov_model_new(1, t->class_count, KNOTS, t->by_users);
    for (size_t k = 0; k < KNOTS; k++) {
        double age_s = m->periods->age_s[k] = k ? pow(1.12, (double)k) : 0;
        for (size_t j = 0; j < t->class_count; j++) {
            const toy_class *c = &t->classes[j];
            m->periods->points[j * KNOTS + k] =
                (prov_point){footprint(c, age_s), c->load_bps * miss_rate(c, age_s)};
        }
    }
    return m;
}

static prov_problem *problem_of(const toy *t, const prov_model *m, double *demand_bps)
{
    static const char *const names[] = {"a", "b", "c"};
    prov_problem *p = prov_problem_new(t->class_count, t->site_count);
    for (size_t j = 0; j < t->class_count; j++) {
        const toy_class *c = &t->classes[j];
        p->classes[j] = (prov_class){names[j],      demand_bps[j] = c->load_bps,
                                     .whole = 1,    c->miss_limit * c->load_bps,
                                     c->refill_bps, c->redundancy};
    }
    for (size_t i = 0; i < t->site_count; i++)
        p->sites[i] =
            (prov_site){names[i],           NULL,         t->cache_bytes[i], t->capacity_bps[i],
                        t->capacity_bps[i], t->domains[i]};
    for (size_t at = 0; at < t->class_count * t->site_count; at++) {
        p->high[at] = !t->banned[at];
        p->today[at] = t->today[at];
    }
    p->domain_count = t->domains[t->site_count - 1] + 1;
    p->has_today = isfinite(t->move_limit_bps);
    p->move_limit_bps = t->move_limit_bps;
    p->refill_bps_per_byte = 1;
    p->min_share = MIN_SHARE;
    p->fine = p->blend = p->search = m;
    p->demand_bps = demand_bps;
    p->hour_count = 1;
    return p;
}

/* ---- Tests ---- */

/* The judge's cost of the method's plan, which must keep the rules if the solver says that it does.
 */
static double solve(const toy *t, const prov_problem *p, int method)
{
    provision_settings settings = {method, .seed = 1, .restarts = 8, .step = 0.1,
                                   .time_limit_s = 600};
    prov_solution solution;
    error err = {0};
    assert_ok(prov_solve(p, &settings, &solution, &err), err);
    double cost_bps = solution.score.broken ? INFINITY : judge(t, solution.shares, SLACK);
    if (!solution.score.broken)
        assert_near(solution.score.cost_bps / cost_bps, 1, SLACK);
    free(solution.shares);
    return cost_bps;
}

static void hold_to_brute_force(unsigned rules, int method, int problems)
{
    double allowed = method == PROVISION_MILP ? MILP_SLACK : SLACK;
    int feasible = 0;
    for (int n = 0; n < problems; n++) {
        toy t = draw(1000 * (uint64_t)rules + (uint64_t)n, rules);
        double shares[MOST_PAIRS], demand_bps[MOST_CLASSES];
        int steps = t.site_count == 2 ? 20 : 10;
        prov_model *m = model_of(&t);
        prov_problem *p = problem_of(&t, m, demand_bps);
        double brute_bps = brute_force(&t, shares, 0, steps, steps),
               found_bps = solve(&t, p, method);
        double bound_bps = fmax(prov_lower_bound(p, INFINITY), prov_pooled_bound(p));
        double local_bps = solve(&t, p, PROVISION_LOCAL);
        double baseline_bps = solve(&t, p, PROVISION_BASELINE);
        /* Shares off brute force's grid may do a little better than it. */
        if (found_bps > fmin(brute_bps, fmin(local_bps, baseline_bps)) * (1 + allowed) ||
            bound_bps > fmin(brute_bps, found_bps) * (1 + SLACK))
            fail_msg("rules %u, problem %d: found %g, brute force %g, local %g, bound %g", rules, n,
                     found_bps, brute_bps, local_bps, bound_bps);
        feasible += isfinite(brute_bps);
        prov_problem_free(p);
        prov_model_free(m);
    }
    assert_true(2 * feasible >= problems);
}

TEST(best_matches_brute_force_on_unequal_sites)
{
    hold_to_brute_force(0, PROVISION_BEST, PROBLEMS);
}

TEST(best_matches_brute_force_with_bans_and_redundancy)
{
    hold_to_brute_force(BANS, PROVISION_BEST, PROBLEMS);
    hold_to_brute_force(REDUNDANCY, PROVISION_BEST, PROBLEMS);
}

TEST(best_meets_miss_rates_whenever_brute_force_can)
{
    hold_to_brute_force(LIMITS, PROVISION_BEST, PROBLEMS);
}

TEST(best_matches_brute_force_when_moves_cost_and_are_limited)
{
    hold_to_brute_force(TODAY, PROVISION_BEST, PROBLEMS);
}

TEST(best_matches_brute_force_with_shares_of_users)
{
    hold_to_brute_force(USERS, PROVISION_BEST, PROBLEMS);
}

TEST(best_matches_brute_force_with_redundancy_over_clusters)
{
    hold_to_brute_force(CLUSTERS | REDUNDANCY, PROVISION_BEST, PROBLEMS / 2);
}

TEST(the_milp_matches_brute_force)
{
    hold_to_brute_force(0, PROVISION_MILP, PROBLEMS / 3);
    hold_to_brute_force(LIMITS, PROVISION_MILP, PROBLEMS / 3);
    hold_to_brute_force(TODAY | REDUNDANCY, PROVISION_MILP, PROBLEMS / 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(best_matches_brute_force_on_unequal_sites),
        cmocka_unit_test(best_matches_brute_force_with_bans_and_redundancy),
        cmocka_unit_test(best_meets_miss_rates_whenever_brute_force_can),
        cmocka_unit_test(best_matches_brute_force_when_moves_cost_and_are_limited),
        cmocka_unit_test(best_matches_brute_force_with_shares_of_users),
        cmocka_unit_test(best_matches_brute_force_with_redundancy_over_clusters),
        cmocka_unit_test(the_milp_matches_brute_force),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
