/* Forward-cache placement, from the config's `place` section. */
#include <math.h>

#include "collector/plan/place/standing.h"
#include "collector/query/planning/place.h"
#include "collector/report/planning/plans.h"
#include "collector/service/plans/attempt.h"

static const option_spec options[] = {
    {"pops", OPTION_TREE, offsetof(place_setup, pops_input.node)},
    {"ingress", OPTION_TREE, offsetof(place_setup, ingress_input.node)},
    {NULL},
};

static json_t *pops_json(const place_pops *pops)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < pops->names.count; i++)
        json_array_append_new(rows, json_pack("{ss sf sf}", "pop", pops->names.items[i], "latitude",
                                              pops->points[i].latitude, "longitude",
                                              pops->points[i].longitude));
    return rows;
}

static void clear(void *setup)
{
    place_setup_clear(setup);
}

static bool read_tables(plans_config *c, const config_node *section, error *err)
{
    place_setup *setup = c->setup;
    if (!setup->pops_input.node)
        return error_set(err,
                         "%s:%zu: place needs `pops`. Give a CSV file's path, or a list such as "
                         "[{pop: sea, latitude: 47.6, longitude: -122.3}]",
                         section->path, section->line);
    setup->section = section;
    if (!place_setup_read(setup, c->options, &c->messages, err))
        return false;
    json_object_set_new(c->described, "pops", pops_json(&setup->pops));
    json_object_set_new(c->described, "ingress", place_ingress_json(&setup->ingress));
    return true;
}

static void score_standing(plans_attempt *a, const place_problem *problem,
                           const place_prices *prices)
{
    place_score score = place_standing_score(a->standing, problem, prices);
    a->standing_value = round(score.net_usd * 100) / 100;
    /* Any gain on a benefit of 0 would be infinite, so divide by at least a server's cost. */
    double scale_usd = fmax(fabs(a->standing_value), fmax(prices->server_usd, 1));
    a->gain = (a->value - a->standing_value) / scale_usd;
    if (score.servers > prices->max_servers)
        snprintf(a->broken, sizeof a->broken, "it has %.0f servers, and the budget allows %.0f",
                 score.servers, prices->max_servers);
    else if (score.lost_pop)
        snprintf(a->broken, sizeof a->broken, "%.80s is no longer a POP", score.lost_pop);
}

static bool plan(const void *setup, plans_attempt *a, error *err)
{
    place_answer made = {0};
    bool ok = place_query(&a->subject, setup, &made, &a->loads, report_provenance(a->out), err);
    if (ok) {
        report_place(&made.result, a->out);
        a->assignment = place_standing_of(&made.problem, &made.result.plan);
        a->changes = place_standing_changes(a->standing, a->assignment);
        a->value = round(made.result.plan.net_usd * 100) / 100;
        if (a->standing)
            score_standing(a, &made.problem, &made.result.prices);
    }
    place_answer_clear(&made);
    return ok;
}

const plans_planner plans_place = {
    .name = "place",
    .measure = "net_benefit_usd",
    .setup_bytes = sizeof(place_setup),
    .own_options = options,
    .command_options = place_options,
    .read_tables = read_tables,
    .clear = clear,
    .plan = plan,
};
