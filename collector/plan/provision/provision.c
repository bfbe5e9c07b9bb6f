/* Solves a request, and works out the result's figures. All but the bounds are the fine model's. */
#include "collector/plan/provision/provision.h"

#include <math.h>
#include <string.h>

#include "collector/plan/provision/instance.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum { BASELINE_RUNS = 100, FEW_BASELINE_RUNS = 10, MANY_PAIRS = 5000 };

bool provision_check(const provision_settings *settings, const provision_sites *sites, error *err)
{
    AUTO(prov_problem) *p = prov_problem_on_sites(sites, 0);
    return prov_apply_rules(p, settings, true, NULL, err);
}

/* `class_miss_bps` may be NULL. */
static provision_score score_of(const prov_problem *p, const double *shares, double *class_miss_bps)
{
    AUTO_FREE double *whole = prov_shares_completed(p, shares);
    prov_score score = prov_assess(p, PROV_FINE, whole, class_miss_bps);
    provision_score out = {score.midgress_bps, score.moved_bps, score.refill_bytes, !score.broken};
    prov_describe_breach(p, &score, out.broken, sizeof out.broken);
    return out;
}

/* The mean over many hash rings, as the paper reports it. It is feasible only if every run is. */
static provision_score score_baseline(const prov_problem *p, uint64_t seed)
{
    int runs = p->class_count * p->site_count > MANY_PAIRS ? FEW_BASELINE_RUNS : BASELINE_RUNS;
    provision_score mean = {.feasible = true};
    for (int run = 0; run < runs; run++) {
        AUTO_FREE double *shares = prov_baseline_fit(p, random_next(&seed));
        prov_score score = prov_assess(p, PROV_FINE, shares, NULL);
        mean.midgress_bps += score.midgress_bps / runs;
        mean.feasible &= !score.broken;
    }
    return mean;
}

static provision_score score_standing(const prov_instance *in)
{
    AUTO(prov_problem) *p = prov_problem_copy(in->problem);
    AUTO_FREE double *shares = prov_shares_of_plan(in, in->request->standing);
    double factor = 1 + in->request->slack;
    provision_score score = score_of(p, shares, NULL);
    for (size_t i = 0; i < p->site_count; i++)
        p->sites[i].capacity_bps *= factor;
    for (size_t j = 0; j < p->class_count; j++)
        p->classes[j].miss_limit_bps *= factor;
    p->move_limit_bps *= factor;
    score.feasible = score.feasible || score_of(p, shares, NULL).feasible;
    return score;
}

/* The bound is proven in the search model, whose figures for the plan differ a little from the fine
 * model's. Each difference counts against the plan: a miss-rate limit that it seems just over is
 * widened, and the bound is lowered by as much as the fine model's cost is lower. */
static void find_bounds(const prov_problem *problem, const double *shares, provision_result *r)
{
    AUTO(prov_problem) *p = prov_problem_copy(problem);
    AUTO_FREE double *miss_bps = mem_array(p->class_count, sizeof *miss_bps);
    double search_bps = r->search_cost_bps = prov_assess(p, PROV_SEARCH, shares, miss_bps).cost_bps;
    r->lower_bound_bps = r->cost_bps = prov_assess(p, PROV_FINE, shares, NULL).cost_bps;
    r->pooled_bound_bps = fmin(prov_pooled_bound(p), r->cost_bps);
    for (size_t j = 0; j < p->class_count; j++)
        p->classes[j].miss_limit_bps = fmax(p->classes[j].miss_limit_bps, miss_bps[j]);
    if (p->site_count > 1 && search_bps > 0) {
        double bound_bps = fmin(prov_lower_bound(p, search_bps), search_bps);
        r->lower_bound_bps =
            fmax(bound_bps * fmin(1, r->cost_bps / search_bps), r->pooled_bound_bps);
    }
}

static void add_usage(provision_usage *into, provision_usage more)
{
    into->load_bps += more.load_bps;
    into->load_rps += more.load_rps;
    into->miss_bps += more.miss_bps;
    into->hit_bps += more.hit_bps;
    into->miss_rps += more.miss_rps;
    into->cached_bytes += more.cached_bytes;
}

/* The problem with another demand, which borrows all from the instance. */
static prov_problem with_demand(const prov_instance *in, const prov_demand *demand,
                                bool has_margins)
{
    prov_problem p = *in->problem;
    p.demand_bps = demand->bps;
    p.hour_count = demand->hour_count;
    p.concentration = has_margins ? demand->concentration : NULL;
    return p;
}

static provision_site_load *standing_loads(const prov_instance *in)
{
    prov_problem mean = with_demand(in, &in->mean, false),
                 hourly = with_demand(in, &in->hourly, false);
    AUTO_FREE double *named = prov_shares_of_plan(in, in->request->standing),
                     *shares = prov_shares_completed(in->problem, named);
    provision_site_load *loads = mem_array(mean.site_count, sizeof *loads);
    for (size_t i = 0; i < mean.site_count; i++)
        loads[i] = (provision_site_load){prov_site_load_bps(&mean, shares, i),
                                         prov_site_load_bps(&hourly, shares, i)};
    return loads;
}

/* The first of the hours that load the site most. */
static size_t peak_hour_of(const prov_instance *in, const double *shares, size_t site)
{
    prov_problem hour = with_demand(in, &in->hourly, false);
    hour.hour_count = 1;
    size_t peak = 0;
    double most = 0;
    for (size_t h = 0; h < in->hourly.hour_count; h++, hour.demand_bps += hour.class_count) {
        double load = prov_site_load_bps(&hour, shares, site);
        peak = load > most ? h : peak;
        most = fmax(most, load);
    }
    return peak;
}

/* Sets each share's loads and margin, and adds them up by site. */
static void find_margins(const prov_instance *in, const double *shares, provision_result *r)
{
    const prov_problem *p = in->problem, hourly = with_demand(in, &in->hourly, true);
    AUTO_FREE size_t *peak_hours = mem_array(p->site_count, sizeof *peak_hours);
    for (size_t i = 0; i < p->site_count; i++)
        peak_hours[i] = peak_hour_of(in, shares, i);
    for (size_t n = 0; n < r->plan.count; n++) {
        provision_share *s = &r->plan.items[n];
        size_t j = prov_find_class(p, s->class_name), i = r->share_sites[n];
        double load_bps = in->mean.bps[j];
        s->load_bps = s->share * load_bps;
        s->peak_bps = s->share * in->hourly.bps[peak_hours[i] * p->class_count + j];
        s->margin_bps =
            load_bps > 0 ? load_bps * prov_share_margin(s->share, in->mean.concentration[j]) : 0;
        r->by_site[i].peak_bps += s->peak_bps;
        r->by_site[i].margin_bps = hypot(r->by_site[i].margin_bps, s->margin_bps);
    }
    for (size_t i = 0; i < p->site_count; i++) {
        provision_site_result *site = &r->by_site[i];
        site->peak_margin_bps =
            isnan(site->margin_bps)
                ? NAN
                : fmax(0, prov_site_load_bps(&hourly, shares, i) - site->peak_bps);
    }
}

/* Fills in each site's usage and age, and returns each pair's usage, indexed like the shares. */
static provision_usage *run_sites(const prov_problem *p, const double *shares,
                                  provision_site_result *by_site)
{
    provision_usage *usage = mem_array(p->class_count * p->site_count, sizeof *usage);
    AUTO_FREE prov_part *parts = mem_array(p->class_count, sizeof *parts);
    AUTO_FREE prov_use *uses = mem_array(p->class_count, sizeof *uses);
    for (size_t i = 0; i < p->site_count; i++) {
        size_t count = prov_parts_of(p, shares, i, parts);
        by_site[i].eviction_age_s = prov_site_run(p, PROV_FINE, i, parts, count, uses);
        for (size_t k = 0; k < count; k++) {
            const prov_class *c = &p->classes[parts[k].class_index];
            provision_usage *pair = &usage[parts[k].class_index * p->site_count + i];
            *pair = (provision_usage){parts[k].share * c->load_bps, parts[k].share * c->load_rps,
                                      uses[k].miss_bps, uses[k].miss_rps, uses[k].bytes};
            pair->hit_bps = pair->load_bps - pair->miss_bps / c->fetch_ratio;
            add_usage(&by_site[i].usage, *pair);
        }
    }
    return usage;
}

/* `today_miss_bps` is by class. */
static void sum_classes(const prov_instance *in, const double *shares, const double *today_miss_bps,
                        provision_result *r)
{
    const prov_problem *p = in->problem;
    r->by_site = mem_array(p->site_count, sizeof *r->by_site);
    r->share_usage = mem_array(r->plan.count, sizeof *r->share_usage);
    r->share_sites = mem_array(r->plan.count, sizeof *r->share_sites);
    AUTO_FREE provision_usage *usage = run_sites(p, shares, r->by_site);
    for (size_t n = 0; n < r->plan.count;) {
        size_t j = prov_find_class(p, r->plan.items[n].class_name);
        provision_class_result *c = MEM_PUSH(r->classes, r->class_count);
        *c = (provision_class_result){r->plan.items[n].class_name,
                                      .today_miss_bps = p->has_today ? today_miss_bps[j] : NAN,
                                      .fetch_ratio = p->classes[j].fetch_ratio,
                                      .miss_limit_bps = p->classes[j].miss_limit_bps};
        for (size_t i = 0, at = j * p->site_count; i < p->site_count; i++, at++)
            if (shares[at] > PROV_ZERO_SHARE) {
                add_usage(&c->usage, usage[at]);
                c->site_count++;
                r->share_usage[n] = usage[at];
                r->share_sites[n++] = i;
            }
    }
}

static provision_plan plan_by_cluster(const prov_problem *p, const double *shares)
{
    if (!prov_has_levels(p))
        return (provision_plan){0};
    AUTO(prov_problem) *metro = prov_metro_problem(p);
    AUTO_FREE double *sums = prov_shares_new(metro);
    for (size_t j = 0; j < p->class_count; j++)
        for (size_t i = 0; i < p->site_count; i++)
            sums[j * metro->site_count + p->sites[i].domain] += shares[j * p->site_count + i];
    return prov_plan_of_shares(metro, sums);
}

static void list_moves(const prov_problem *p, provision_result *r)
{
    r->today = prov_plan_of_shares(p, p->today);
    r->moves = provision_plan_moves(&r->today, &r->plan, &r->move_count);
    for (size_t n = 0; n < r->move_count; n++) {
        provision_move *m = &r->moves[n];
        const prov_class *c = &p->classes[prov_find_class(p, m->class_name)];
        m->load_bps = m->share * c->load_bps;
        m->refill_bytes = m->from ? m->share * c->refill_bytes : NAN;
    }
}

static provision_result *result_of(const prov_instance *in, const prov_solution *solution)
{
    const prov_problem *p = in->problem;
    const provision_request *request = in->request;
    provision_result *r = mem_array(1, sizeof *r);
    AUTO_FREE double *even = prov_even_spread(p),
                     *today_miss_bps = mem_array(p->class_count, sizeof(double));
    *r = (provision_result){request->settings,
                            request->sites,
                            prov_load_bps(p),
                            in->peak_start_s,
                            in->fitted == &in->hourly,
                            prov_plan_of_shares(p, solution->shares),
                            .cluster_plan = plan_by_cluster(p, solution->shares),
                            .score = score_of(p, solution->shares, NULL),
                            .baseline_score = score_baseline(p, (uint64_t)request->settings->seed),
                            .even_score = score_of(p, even, NULL),
                            .has_today = p->has_today,
                            .milp_ran = solution->milp_ran,
                            .milp_finished = solution->milp_finished};
    if (p->has_today) {
        r->today_score = score_of(p, p->today, today_miss_bps);
        list_moves(p, r);
    }
    if (request->standing) {
        r->standing_score = score_standing(in);
        r->standing_by_site = standing_loads(in);
    }
    sum_classes(in, solution->shares, today_miss_bps, r);
    find_margins(in, solution->shares, r);
    find_bounds(p, solution->shares, r);
    prov_add_failures(p, solution->shares, r);
    return r;
}

void provision_result_free(provision_result *r)
{
    if (!r)
        return;
    provision_plan_clear(&r->plan);
    provision_plan_clear(&r->cluster_plan);
    provision_plan_clear(&r->today);
    MEM_FREE(r->share_usage, r->share_sites, r->classes, r->by_site, r->standing_by_site, r->moves,
             r->failures, r);
}

static bool export_lp(const prov_problem *p, const provision_request *request, error *err)
{
    prov_best start = {0};
    prov_local_search(p, request->settings, &start);
    bool ok = prov_milp_write(p, request->settings, start.shares, request->lp_path, err);
    free(start.shares);
    return ok;
}

static bool solve(const prov_instance *in, prov_solution *solution, error *err)
{
    return prov_check_possible(in, err) &&
           prov_solve(in->problem, in->request->settings, solution, err);
}

/* Where the busiest hours are only to be fitted if they can be, it falls back to the mean. */
static bool solve_or_fit_mean(prov_instance *in, prov_solution *solution, notes *messages,
                              error *err)
{
    bool ok = solve(in, solution, err);
    if (in->fitted == &in->mean || in->request->settings->peak || (ok && !solution->score.broken))
        return ok;
    if (ok)
        prov_describe_breach(in->problem, &solution->score, err->text, sizeof err->text);
    const char *why = err->text, *prefix = "no plan: ";
    why += strncmp(why, prefix, strlen(prefix)) == 0 ? strlen(prefix) : 0;
    notes_warn(messages,
               "no plan fits the busiest hours, so this one fits only the mean load: %s%s",
               ok ? "in the closest, " : "", why);
    free(solution->shares);
    *solution = (prov_solution){0};
    prov_instance_fit(in, &in->mean);
    return solve(in, solution, err);
}

static void leave_headroom(prov_instance *in, prov_solution *solution, notes *messages)
{
    prov_problem *p = in->problem;
    p->concentration = in->fitted->concentration;
    if (prov_leave_headroom(p, in->request->settings, solution))
        return;
    p->concentration = NULL;
    notes_warn(messages, "no plan was found that leaves every site room for its margin. This one "
                         "comes closest");
}

provision_result *provision_solve(const provision_request *request, notes *messages, error *err)
{
    prov_instance *in = prov_instance_new(request, messages, err);
    if (!in)
        return NULL;
    const prov_problem *p = in->problem;
    prov_solution solution = {0};
    provision_result *r = NULL;
    if ((!request->lp_path || export_lp(p, request, err)) &&
        solve_or_fit_mean(in, &solution, messages, err) &&
        (!solution.score.broken || prov_explain_failure(in, &solution, err))) {
        if (request->settings->headroom)
            leave_headroom(in, &solution, messages);
        prov_shares_round(p, solution.shares);
        r = result_of(in, &solution);
    }
    free(solution.shares);
    prov_instance_free(in);
    return r;
}
