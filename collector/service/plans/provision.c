/* Provisioning, from the config's `provision` section. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/provision/provision.h"
#include "collector/plan/sheet/sheet.h"
#include "collector/service/plans/planner.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

/* A good plan sits right on its limits, so with no slack each ripple in load would unseat it. */
#define MAX_SLACK 0.02

typedef struct {
    option_set *options;
    const config_node *sites_node, *today_node;
    const char *pop;
    provision_settings settings;
    provision_sites *sites;
    provision_plan *today;
} config;

static const option_spec table_options[] = {
    {"sites", OPTION_TREE, offsetof(config, sites_node)},
    {"today", OPTION_TREE, offsetof(config, today_node)},
    {"pop", OPTION_TEXT, offsetof(config, pop)},
    {NULL},
};

static void clear(void *context)
{
    config *c = context;
    options_free(c->options);
    provision_sites_free(c->sites);
    provision_plan_free(c->today);
    free(c);
}

static bool read_today(config *c, error *err)
{
    const config_node *node = c->today_node;
    if (node->kind != CONFIG_TEXT)
        return error_set(err, "%s:%zu: today: expected the path of a CSV file of class,site,share",
                         node->path, node->line);
    char *path = sheet_config_path(node);
    c->today = provision_plan_read(path, c->sites, err);
    free(path);
    return c->today || config_blame(err, node);
}

static bool read_tables(config *c, const config_node *section, error *err)
{
    if (!c->sites_node)
        return error_set(err,
                         "%s:%zu: provision needs `sites`. Give a CSV file's path, or a list such "
                         "as [{site: a, cache_bytes: 4TB, capacity_bps: 10Gbps}]",
                         section->path, section->line);
    c->sites = provision_sites_from_config(c->sites_node, err);
    for (size_t i = 0; c->sites && i < c->sites->warnings.count; i++)
        notice_warn("%s", c->sites->warnings.items[i]);
    return c->sites && (!c->today_node || read_today(c, err)) &&
           (provision_check(&c->settings, c->sites, err) || config_blame(err, section));
}

static void *configure(const config_node *section, json_t *described, error *err)
{
    config *c = mem_array(1, sizeof *c);
    c->options = options_new();
    options_add(c->options, "provision", table_options, c);
    options_add(c->options, "provision", provision_options, &c->settings);
    if (!plans_load_section(c->options, section, described, err) || !read_tables(c, section, err)) {
        clear(c);
        return NULL;
    }
    json_object_set_new(described, "sites", provision_sites_json(c->sites));
    if (c->today)
        json_object_set_new(described, "today", provision_plan_json(c->today));
    return c;
}

static json_t *moves_json(const provision_plan *from, const provision_plan *to)
{
    size_t count;
    provision_move *moves = provision_plan_moves(from ? from : &(provision_plan){0}, to, &count);
    json_t *rows = json_array();
    for (const provision_move *m = moves; m < moves + count; m++)
        json_array_append_new(rows,
                              json_pack("{so so so so}", "class", report_text(m->class_name),
                                        "from", report_text(m->from), "to", report_text(m->to),
                                        "share", report_number(m->share)));
    free(moves);
    return rows;
}

/* The share of the load that belongs to classes which the plan does not name. */
static double unplanned_share(const provision_plan *plan, const json_t *loads)
{
    double all_bps = 0, unplanned_bps = 0;
    size_t index;
    json_t *load;
    json_array_foreach (loads, index, load) {
        const char *name = json_string_value(json_object_get(load, "class"));
        double bps = json_number_value(json_object_get(load, "load_bps"));
        size_t i = 0;
        while (i < plan->count && strcmp(plan->items[i].class_name, name) != 0)
            i++;
        all_bps += bps;
        unplanned_bps += i == plan->count ? bps : 0;
    }
    return all_bps > 0 ? unplanned_bps / all_bps : 0;
}

/* A site that the plan uses and the config no longer has, or NULL. */
static const char *lost_site(const provision_plan *plan, const provision_sites *sites)
{
    for (const provision_share *share = plan->items; share < plan->items + plan->count; share++) {
        size_t i = 0;
        while (i < sites->count && strcmp(sites->items[i].name, share->site) != 0)
            i++;
        if (i == sites->count)
            return share->site;
    }
    return NULL;
}

static bool judge(const provision_request *request, const provision_plan *standing,
                  const provision_plan *made, plans_attempt *a, error *err)
{
    provision_verdict verdict;
    if (!provision_judge(request, made, &verdict, err))
        return false;
    a->value = round(verdict.midgress_bps);
    if (!standing)
        return true;
    if (!provision_judge(request, standing, &verdict, err))
        return false;
    a->standing_value = round(verdict.midgress_bps);
    a->gain = (a->standing_value - a->value) / fmax(a->standing_value, 1);
    double unplanned = unplanned_share(standing, a->loads);
    const char *lost = lost_site(standing, request->sites);
    if (lost)
        snprintf(a->broken, sizeof a->broken, "%.80s is no longer a site", lost);
    else if (!verdict.feasible)
        snprintf(a->broken, sizeof a->broken, "%s", verdict.broken);
    else if (unplanned > a->margin)
        snprintf(a->broken, sizeof a->broken, "it gives no site to %.3g%% of the load",
                 100 * unplanned);
    return true;
}

static bool is_stopping(void *reader)
{
    return store_expired(reader);
}

static bool plan(const void *context, plans_attempt *a, error *err)
{
    const config *c = context;
    provision_plan *standing = a->standing ? provision_plan_from_json(a->standing, err) : NULL;
    if (a->standing && !standing)
        return false;
    provision_traffic *traffic = provision_traffic_new();
    provision_request request = {&c->settings,
                                 c->sites,
                                 traffic,
                                 .today = c->today ? c->today : standing,
                                 .classes_may_be_absent = true,
                                 .slack = fmin(a->margin, MAX_SLACK),
                                 .stop = is_stopping,
                                 .stop_context = a->reader};
    a->today = request.today ? provision_plan_json(request.today) : NULL;
    provision_plan *made = plans_read_traffic(a, c->pop, provision_traffic_add, traffic, err) &&
                                   plans_check_traffic(a, err)
                               ? provision_solve(&request, a->out, err)
                               : NULL;
    bool ok = made && judge(&request, standing, made, a, err);
    if (ok) {
        a->assignment = provision_plan_json(made);
        a->changes = moves_json(standing, made);
    }
    provision_plan_free(made);
    provision_plan_free(standing);
    provision_traffic_free(traffic);
    return ok;
}

const plans_planner plans_provision = {"provision", "midgress_bps", configure, clear, plan};
