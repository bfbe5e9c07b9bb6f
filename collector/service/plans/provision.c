/* Provisioning, from the config's `provision` section. */
#include <math.h>
#include <stdlib.h>

#include "collector/report/planning/plans.h"
#include "collector/service/plans/attempt.h"
#include "collector/service/plans/progress.h"
#include "collector/service/plans/routing.h"

/* An optimal plan is at its limits, so without slack any rise in load would invalidate it. */
#define MAX_SLACK 0.02

static const option_spec options[] = {
    {"sites", OPTION_TREE, offsetof(plans_provision_config, setup.sites_input.node)},
    {"today", OPTION_TREE, offsetof(plans_provision_config, setup.today_input.node)},
    {"pop", OPTION_TEXT, offsetof(plans_provision_config, pop)},
    {NULL},
};

static void clear(void *setup)
{
    provision_setup_clear(setup);
}

static bool read_tables(plans_config *c, const config_node *section, error *err)
{
    provision_setup *setup = c->setup;
    if (!setup->sites_input.node)
        return error_set(err,
                         "%s:%zu: provision needs `sites`. Give a CSV file's path, or a list such "
                         "as [{site: a, cache_bytes: 4TB, capacity_bps: 10Gbps}]",
                         section->path, section->line);
    setup->section = section;
    if (!provision_setup_read(setup, &c->messages, err))
        return false;
    json_object_set_new(c->described, "sites", provision_sites_json(setup->sites));
    if (setup->today.count)
        json_object_set_new(c->described, "today", provision_plan_json(&setup->today));
    return true;
}

static json_t *moves_json(const provision_plan *from, const provision_plan *to)
{
    size_t count;
    provision_move *moves = provision_plan_moves(from, to, &count);
    json_t *rows = json_array();
    for (const provision_move *m = moves; m < moves + count; m++)
        json_array_append_new(rows, plans_move_json(m));
    free(moves);
    return rows;
}

/* The share of the load that belongs to classes which the plan does not name. */
static double unplanned_share(const provision_plan *plan, const class_loads *loads)
{
    double all_bps = 0, unplanned_bps = 0;
    for (size_t i = 0, count; i < loads->count; i++) {
        all_bps += loads->items[i].load_bps;
        if (!provision_plan_class(plan, loads->items[i].class_name, &count))
            unplanned_bps += loads->items[i].load_bps;
    }
    return all_bps > 0 ? unplanned_bps / all_bps : 0;
}

/* A site that the plan uses and the config no longer has, or NULL. */
static const char *lost_site(const provision_plan *plan, const provision_sites *sites)
{
    for (const provision_share *share = plan->items; share < plan->items + plan->count; share++)
        if (provision_sites_find(sites, share->site) == sites->count)
            return share->site;
    return NULL;
}

static void score_standing(const provision_result *r, const provision_plan *standing,
                           plans_attempt *a)
{
    a->standing_value = round(r->standing_score.midgress_bps);
    a->gain = (a->standing_value - a->value) / fmax(a->standing_value, 1);
    double unplanned = unplanned_share(standing, &a->loads);
    const char *lost = lost_site(standing, r->sites);
    if (lost)
        snprintf(a->broken, sizeof a->broken, "%.80s is no longer a site", lost);
    else if (!r->standing_score.feasible)
        snprintf(a->broken, sizeof a->broken, "%s", r->standing_score.broken);
    else if (unplanned > a->margin)
        snprintf(a->broken, sizeof a->broken, "it gives no site to %.3g%% of the load",
                 100 * unplanned);
}

static bool is_stopping(void *reader)
{
    return store_expired(reader);
}

/* `today` may be NULL. `stored` is the standing plan, and is empty if there is none. */
static bool plan_from(const plans_provision_config *c, const provision_plan *today,
                      const provision_plan *stored, plans_attempt *a, error *err)
{
    const provision_plan *standing = a->standing ? stored : NULL;
    provision_request asked = {&c->setup.settings,         c->setup.sites,
                               .today = today ?: standing, .classes_may_be_absent = true,
                               .standing = standing,       .slack = fmin(a->margin, MAX_SLACK),
                               .stop = is_stopping,        .stop_context = a->subject.store};
    a->today = asked.today ? provision_plan_json(asked.today) : NULL;
    a->subject.which.pop = c->pop;
    provision_result *made =
        provision_query(&a->subject, asked, &a->loads, report_provenance(a->out), err);
    bool ok = made != NULL;
    if (ok) {
        report_provision(made, a->out);
        a->assignment = provision_plan_json(&made->plan);
        plans_make_buckets(&made->plan, made->sites, a);
        a->changes = moves_json(stored, &made->plan);
        a->value = round(made->score.midgress_bps);
        if (standing)
            score_standing(made, standing, a);
    }
    provision_result_free(made);
    return ok;
}

static bool plan(const void *config, plans_attempt *a, error *err)
{
    provision_plan stored = {0};
    plans_today today = {0};
    bool ok = (!a->standing || provision_plan_from_json(a->standing, &stored, err)) &&
              plans_find_today(config, a->subject.store, a->standing_record, &today,
                               report_notes(a->out), err);
    a->today_source = today.source ?: "standing_plan";
    ok = ok && plan_from(config, today.source ? &today.is.plan : NULL, &stored, a, err);
    today_answer_clear(&today.is);
    provision_plan_clear(&stored);
    return ok;
}

const plans_planner plans_provision = {
    .name = "provision",
    .measure = "midgress_bps",
    .setup_bytes = sizeof(plans_provision_config),
    .own_options = options,
    .command_options = provision_options,
    .on_by_default = "fit-peak",
    .read_tables = read_tables,
    .clear = clear,
    .plan = plan,
};
