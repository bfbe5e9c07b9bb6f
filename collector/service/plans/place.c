/* Forward-cache placement, from the config's `place` section. */
#include <math.h>
#include <stdlib.h>

#include "collector/plan/place/standing.h"
#include "collector/query/planning/place.h"
#include "collector/report/planning/plans.h"
#include "collector/service/plans/attempt.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

typedef struct {
    option_set *options;
    place_setup setup;
} config;

static const option_spec table_options[] = {
    {"pops", OPTION_TREE, offsetof(config, setup.pops_input.node)},
    {"ingress", OPTION_TREE, offsetof(config, setup.ingress_input.node)},
    {NULL},
};

static void clear(void *context)
{
    config *c = context;
    options_free(c->options);
    place_setup_clear(&c->setup);
    free(c);
}

static bool read_tables(config *c, const config_node *section, error *err)
{
    if (!c->setup.pops_input.node)
        return error_set(err,
                         "%s:%zu: place needs `pops`. Give a CSV file's path, or a list such as "
                         "[{pop: sea, latitude: 47.6, longitude: -122.3}]",
                         section->path, section->line);
    notes messages = {0};
    c->setup.section = section;
    bool ok = place_setup_read(&c->setup, c->options, &messages, err);
    for (size_t i = 0; i < messages.warnings.count; i++)
        notice_warn("%s", messages.warnings.items[i]);
    notes_clear(&messages);
    return ok;
}

static json_t *pops_json(const place_pops *pops)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < pops->names.count; i++)
        json_array_append_new(rows, json_pack("{ss sf sf}", "pop", pops->names.items[i], "latitude",
                                              pops->points[i].latitude, "longitude",
                                              pops->points[i].longitude));
    return rows;
}

static void *configure(const config_node *section, json_t *described, error *err)
{
    config *c = mem_array(1, sizeof *c);
    c->options = options_new();
    options_add(c->options, "place", table_options, c);
    options_add(c->options, "place", place_options, &c->setup.settings);
    if (!plans_load_section(c->options, section, described, err) || !read_tables(c, section, err)) {
        clear(c);
        return NULL;
    }
    json_object_set_new(described, "pops", pops_json(&c->setup.pops));
    json_object_set_new(described, "ingress", place_ingress_json(c->setup.ingress));
    return c;
}

static void score_standing(plans_attempt *a, const place_problem *problem,
                           const place_prices *prices)
{
    place_score score = place_standing_score(a->standing, problem, prices);
    a->standing_value = round(score.net_usd * 100) / 100;
    /* Any gain over a benefit of 0 would be infinite, so the divisor is at least a server's cost.
     */
    double scale_usd = fmax(fabs(a->standing_value), fmax(prices->server_usd, 1));
    a->gain = (a->value - a->standing_value) / scale_usd;
    if (score.servers > prices->max_servers)
        snprintf(a->broken, sizeof a->broken, "it has %.0f servers, and the budget allows %.0f",
                 score.servers, prices->max_servers);
    else if (score.lost_pop)
        snprintf(a->broken, sizeof a->broken, "%.80s is no longer a POP", score.lost_pop);
}

static bool plan(const void *context, plans_attempt *a, error *err)
{
    const config *c = context;
    place_answer made = {0};
    bool ok = place_query(&a->subject, &c->setup, &made, &a->loads, report_provenance(a->out), err);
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

const plans_planner plans_place = {"place", "net_benefit_usd", configure, clear, plan};
