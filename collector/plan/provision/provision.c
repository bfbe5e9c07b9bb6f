#include "collector/plan/provision/provision.h"

#include <stdlib.h>

#include "collector/plan/provision/instance.h"

bool provision_check(const provision_settings *settings, const provision_sites *sites, error *err)
{
    prov_problem *p = prov_problem_on_sites(sites, 0);
    text_list absent = {0};
    bool ok = prov_apply_rules(p, settings, &absent, err);
    text_list_free(&absent);
    prov_problem_free(p);
    return ok;
}

provision_plan *provision_solve(const provision_request *request, report *out, error *err)
{
    prov_instance *in = prov_instance_new(request, err);
    if (!in)
        return NULL;
    for (size_t n = 0; n < in->warnings.count; n++)
        report_warn(out, "%s", in->warnings.items[n]);
    const prov_problem *p = in->problem;
    prov_solution solution = {0};
    provision_plan *plan = NULL;
    if (prov_check_possible(in, err) && prov_solve(p, request->settings, &solution, err) &&
        (!solution.score.broken || prov_explain_failure(in, &solution, err))) {
        prov_shares_round(p, solution.shares);
        solution.score = prov_assess(p, PROV_FINE, solution.shares, NULL);
        plan = prov_plan_of_shares(p, solution.shares);
        prov_present(in, &solution, plan, out);
    }
    free(solution.shares);
    prov_instance_free(in);
    return plan;
}

static void loosen_limits(prov_problem *p, double factor)
{
    for (size_t i = 0; i < p->site_count; i++)
        p->sites[i].capacity_bps *= factor;
    for (size_t j = 0; j < p->class_count; j++)
        p->classes[j].miss_limit_bps *= factor;
    p->move_limit_bps *= factor;
}

bool provision_judge(const provision_request *request, const provision_plan *plan,
                     provision_verdict *verdict, error *err)
{
    prov_instance *in = prov_instance_new(request, err);
    if (!in)
        return false;
    const prov_problem *p = in->problem;
    double *named = prov_shares_of_plan(p, plan), *shares = prov_shares_completed(p, named);
    prov_score score = prov_assess(p, PROV_FINE, shares, NULL);
    *verdict = (provision_verdict){prov_load_bps(p), score.midgress_bps, score.moved_bps,
                                   score.refill_bytes, !score.broken};
    prov_describe_breach(p, &score, verdict->broken, sizeof verdict->broken);
    if (score.broken && request->slack > 0) {
        loosen_limits(in->problem, 1 + request->slack);
        verdict->feasible = !prov_assess(p, PROV_FINE, shares, NULL).broken;
    }
    free(named);
    free(shares);
    prov_instance_free(in);
    return true;
}

bool provision_export(const provision_request *request, const char *path, error *err)
{
    prov_instance *in = prov_instance_new(request, err);
    if (!in)
        return false;
    prov_best start = {0};
    prov_local_search(in->problem, request->settings, &start);
    bool ok = prov_milp_write(in->problem, request->settings, start.shares, path, err);
    free(start.shares);
    prov_instance_free(in);
    return ok;
}
