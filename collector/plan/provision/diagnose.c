/* Why there is no plan, and what would give one. Each number that is suggested has been tested. */
#include <math.h>

#include "collector/plan/provision/instance.h"
#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_NAMED = 8, GROWTH_HALVINGS = 5 };
#define MOST_GROWTH 1024.0

/* Up to the next thousandth, so that a figure given as a cure is enough when it is typed back. */
static double round_up(double share)
{
    return fmin(1, ceil(share * 1000 + 0.25) / 1000);
}

static const char *domain_noun(const prov_problem *p)
{
    return prov_has_levels(p) ? "clusters" : "sites";
}

void prov_describe_breach(const prov_problem *p, const prov_score *score, char *text, size_t bytes)
{
    const prov_class *c = &p->classes[score->broken == PROV_CAPACITY ? 0 : score->culprit];
    switch (score->broken) {
    case PROV_PLACEMENT:
        snprintf(text, bytes, "'%s' is not where --pin and --forbid put it", c->name);
        break;
    case PROV_CAPACITY:
        snprintf(text, bytes, "%s carries %s%s%s, over its capacity of %s",
                 p->sites[score->culprit].name, units_bps(score->value).text,
                 p->hour_count > 1 ? " in its busiest hour" : "",
                 p->concentration ? " with its margin" : "",
                 units_bps(p->sites[score->culprit].capacity_bps).text);
        break;
    case PROV_REDUNDANCY:
        snprintf(text, bytes,
                 "'%s' has %.3g%% or more at only %.0f of the %zu %s that "
                 "--min-redundancy asks for",
                 c->name, 100 * prov_redundant_share(p, score->culprit), score->value,
                 c->redundancy, domain_noun(p));
        break;
    case PROV_MOVES:
        snprintf(text, bytes, "%.1f%% of the traffic moves, over the --max-move of %.1f%%",
                 100 * score->value / prov_load_bps(p), 100 * p->move_limit_bps / prov_load_bps(p));
        break;
    case PROV_MISS_RATE:
        snprintf(text, bytes, "'%s' misses %.2f%%, over its --max-miss-rate of %.2f%%", c->name,
                 100 * score->value, 100 * c->miss_limit_bps / c->load_bps);
        break;
    default:
        snprintf(text, bytes, "%s", "");
    }
}

static bool check_total_capacity(const prov_instance *in, error *err)
{
    const prov_problem *p = in->problem;
    double capacity = 0, load = prov_demand_bps(p);
    double utilization = in->request->settings->max_utilization;
    for (size_t i = 0; i < p->site_count; i++)
        capacity += p->sites[i].capacity_bps;
    return load <= capacity * (1 + 1e-6) ||
           error_set(err,
                     "no plan: the %s load is %s, and the sites' capacity is %s%s. Add at least %s "
                     "to capacity_bps%s",
                     in->fitted == &in->hourly ? "peak hour's" : "mean", units_bps(load).text,
                     units_bps(capacity).text, utilization < 1 ? " at --max-utilization" : "",
                     units_bps(1.005 * (load - capacity) / utilization).text,
                     utilization < 1 ? ", or raise --max-utilization" : "");
}

static bool check_redundancy(const prov_problem *p, size_t j, error *err)
{
    const prov_class *c = &p->classes[j];
    if (c->redundancy < 2)
        return true;
    size_t allowed = prov_redundancy_of(p, j, &p->high[j * p->site_count]);
    return allowed >= c->redundancy ||
           error_set(
               err,
               "no plan: --min-redundancy asks for '%s' at %zu %s, and it may be at only %zu. "
               "Lower that to %zu, or give it more %s",
               c->name, c->redundancy, domain_noun(p), allowed, allowed ? allowed : 1,
               domain_noun(p));
}

static bool check_compulsory_misses(const prov_problem *p, size_t j, error *err)
{
    const prov_class *c = &p->classes[j];
    const prov_curves *curves = p->blend->periods;
    double least_bps = prov_use_at(curves, j, (double)curves->knot_count - 1).miss_bps;
    return least_bps <= c->miss_limit_bps ||
           error_set(err,
                     "no plan: '%s' misses %.2f%% in a cache of any size, over its --max-miss-rate "
                     "of %.2f%%. Those are first uses and expired objects, so raise the limit "
                     "above %.3f",
                     c->name, 100 * least_bps / c->load_bps, 100 * c->miss_limit_bps / c->load_bps,
                     round_up(least_bps / c->load_bps));
}

/* `shares` overloads the sites as little as can be. */
static bool explain_overload(const prov_instance *in, const double *shares, const char *cause,
                             error *err)
{
    const prov_problem *p = in->problem;
    AUTO(buffer) list = {0};
    size_t count = 0;
    for (size_t i = 0; i < p->site_count; i++) {
        double over = prov_site_load_bps(p, shares, i) - p->sites[i].usable_bps;
        if (over > 1e-6 * prov_load_bps(p) && count++ < MOST_NAMED)
            buffer_printf(&list, "%s%s at %s", list.length ? ", " : "",
                          units_bps(1.005 * over / in->request->settings->max_utilization).text,
                          p->sites[i].name);
    }
    error_set(
        err, "no plan: under %s the load does not fit the sites. Relax that, or add capacity: %s%s",
        cause, count ? list.data : "a little", count > MOST_NAMED ? ", and more" : "");
    return false;
}

/* Without redundancy and miss rates the rules are linear, so one programme settles them. */
static bool check_linear_rules(const prov_instance *in, error *err)
{
    const provision_settings *settings = in->request->settings;
    if (!settings->pins.count && !settings->forbids.count && !isfinite(in->problem->move_limit_bps))
        return true;
    AUTO(prov_problem) *p = prov_problem_copy(in->problem);
    for (size_t j = 0; j < p->class_count; j++)
        p->classes[j].redundancy = 1;
    for (size_t i = 0; i < p->site_count; i++)
        p->sites[i].usable_bps = p->sites[i].capacity_bps;
    AUTO_FREE double *shares = prov_fit(p, p->today);
    prov_score score = prov_assess(p, PROV_SEARCH, shares, NULL);
    if (score.broken == PROV_CAPACITY)
        return explain_overload(in, shares, "--pin and --forbid", err);
    double moved = score.value / prov_load_bps(p);
    return score.broken != PROV_MOVES ||
           error_set(err,
                     "no plan: to keep the sites' capacities and the other rules, at least %.1f%% "
                     "of the traffic must move from today's plan. Raise --max-move to %.3f",
                     100 * moved, round_up(moved));
}

bool prov_check_possible(const prov_instance *in, error *err)
{
    bool ok = check_total_capacity(in, err);
    for (size_t j = 0; ok && j < in->problem->class_count; j++)
        ok = check_redundancy(in->problem, j, err) && check_compulsory_misses(in->problem, j, err);
    return ok && check_linear_rules(in, err);
}

static bool is_solvable_when_grown(const prov_instance *in, const double *near, double growth)
{
    AUTO(prov_problem) *p = prov_problem_copy(in->problem);
    for (size_t i = 0; i < p->site_count; i++)
        p->sites[i].cache_bytes *= growth;
    return !prov_stopped(p) && prov_is_solvable(p, in->request->settings, near);
}

/* How many times as large every cache must be for a plan to be found, or INFINITY. */
static double growth_needed(const prov_instance *in, const double *near)
{
    double low = 1, high = 2;
    while (!is_solvable_when_grown(in, near, high)) {
        if (high >= MOST_GROWTH)
            return INFINITY;
        low = high;
        high *= high < 8 ? 2 : 4;
    }
    for (int n = 0; n < GROWTH_HALVINGS; n++) {
        double middle = ceil(100 * sqrt(low * high)) / 100;
        *(is_solvable_when_grown(in, near, middle) ? &high : &low) = middle;
    }
    return high;
}

static void suggest_miss_rates(const prov_instance *in, const prov_solution *closest, buffer *text)
{
    const prov_problem *p = in->problem;
    AUTO_FREE double *miss_bps = mem_array(p->class_count, sizeof *miss_bps);
    size_t count = 0;
    prov_assess(p, PROV_FINE, closest->shares, miss_bps);
    buffer_printf(text, "Allow");
    for (size_t j = 0; j < p->class_count; j++)
        if (miss_bps[j] > p->classes[j].miss_limit_bps && count++ < MOST_NAMED)
            buffer_printf(text, " --max-miss-rate %.64s=%.3f", p->classes[j].name,
                          round_up(miss_bps[j] / p->classes[j].load_bps));
    if (count > MOST_NAMED)
        buffer_printf(text, " and more for %zu other classes", count - MOST_NAMED);
    double growth = growth_needed(in, closest->shares);
    if (isfinite(growth))
        buffer_printf(text, ", or make every cache %.2f times as large", growth);
}

bool prov_explain_failure(const prov_instance *in, const prov_solution *closest, error *err)
{
    const prov_problem *p = in->problem;
    int method = in->request->settings->method;
    char breach[512];
    prov_describe_breach(p, &closest->score, breach, sizeof breach);
    if (method != PROVISION_BEST)
        return error_set(err, "this method found no plan: in its closest, %s. Try --method best",
                         breach);
    if (closest->score.broken == PROV_CAPACITY)
        return explain_overload(in, closest->shares, "--min-redundancy and --min-share", err);
    AUTO(buffer) cure = {0};
    if (closest->score.broken == PROV_MISS_RATE)
        suggest_miss_rates(in, closest, &cure);
    else if (closest->score.broken == PROV_MOVES)
        buffer_printf(&cure, "Raise --max-move to %.3f",
                      round_up(closest->score.value / prov_load_bps(p)));
    else
        buffer_printf(&cure, "Lower --min-redundancy or --min-share, or pin less");
    if (closest->milp_ran && !closest->milp_finished)
        buffer_printf(&cure, ". The MILP ran out of time, so a longer --time-limit may find one");
    error_set(err, "no plan keeps every rule: in the closest, %s. %s", breach, cure.data);
    return false;
}
