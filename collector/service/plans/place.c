/* Forward-cache placement, from the config's `place` section. */
#include <math.h>
#include <stdlib.h>
#include <uv.h>

#include "collector/plan/place/place.h"
#include "collector/plan/place/standing.h"
#include "collector/plan/place/traffic.h"
#include "collector/service/plans/planner.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

typedef struct {
    option_set *options;
    const config_node *pops_node, *ingress_node;
    place_settings settings;
    place_pops pops;
    place_ingress *ingress;
} config;

static const option_spec table_options[] = {
    {"pops", OPTION_TREE, offsetof(config, pops_node)},
    {"ingress", OPTION_TREE, offsetof(config, ingress_node)},
    {NULL},
};

static void clear(void *context)
{
    config *c = context;
    options_free(c->options);
    place_ingress_free(c->ingress);
    place_pops_clear(&c->pops);
    free(c);
}

static sheet *open_sheet(const config_node *node, const sheet_column *columns, error *err)
{
    sheet *s = sheet_from_config(node, columns, err);
    for (size_t i = 0; s && i < sheet_warnings(s)->count; i++)
        notice_warn("%s", sheet_warnings(s)->items[i]);
    return s;
}

static bool read_tables(config *c, const config_node *section, error *err)
{
    if (!c->pops_node)
        return error_set(err,
                         "%s:%zu: place needs `pops`. Give a CSV file's path, or a list such as "
                         "[{pop: sea, latitude: 47.6, longitude: -122.3}]",
                         section->path, section->line);
    sheet *s = open_sheet(c->pops_node, place_pop_columns, err);
    bool ok = s && place_read_pops(s, &c->pops, err);
    sheet_free(s);
    if (!ok || !c->ingress_node)
        return ok;
    s = open_sheet(c->ingress_node, place_ingress_columns, err);
    c->ingress = s ? place_read_ingress(s, &c->pops, err) : NULL;
    sheet_free(s);
    return c->ingress != NULL;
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
    options_add(c->options, "place", place_options, &c->settings);
    if (!plans_load_section(c->options, section, described, err) ||
        !(place_check_settings(c->options, &c->settings, err) ||
          config_blame(err, config_child(section, "sweep"))) ||
        !read_tables(c, section, err)) {
        clear(c);
        return NULL;
    }
    json_object_set_new(described, "pops", pops_json(&c->pops));
    json_object_set_new(described, "ingress", place_ingress_json(c->ingress));
    return c;
}

static bool read_problem(const config *c, plans_attempt *a, place_problem *problem, error *err)
{
    text_list stored = {0};
    place_traffic *traffic =
        place_traffic_new(problem, c->ingress, c->settings.peak ? PLACE_PEAK : 0);
    bool ok = store_pops(a->reader, &stored, err);
    for (size_t i = 0; ok && i < stored.count; i++) {
        const char *name = stored.items[i];
        size_t pop = text_list_find(&c->pops.names, name), before = json_array_size(a->loads);
        if (pop == c->pops.names.count) {
            report_warn(a->out, "POP '%.80s' is left out. Add it to `pops` in the config", name);
            continue;
        }
        ok = plans_read_traffic(a, name, place_traffic_add, traffic, err);
        place_traffic_end_pop(traffic, pop);
        if (json_array_size(a->loads) == before)
            report_warn(a->out, "POP '%.80s' has sent nothing within plan-history", name);
    }
    place_traffic_explain(traffic, a->out);
    place_traffic_free(traffic);
    text_list_free(&stored);
    return ok && plans_check_traffic(a, err);
}

static void judge_standing(plans_attempt *a, const place_problem *problem,
                           const place_prices *prices)
{
    place_verdict verdict = place_standing_judge(a->standing, problem, prices);
    a->standing_value = round(verdict.net_usd * 100) / 100;
    /* Any gain on caching nothing is endless, so the scale is at least a server's cost. */
    double scale_usd = fmax(fabs(a->standing_value), fmax(prices->server_usd, 1));
    a->gain = (a->value - a->standing_value) / scale_usd;
    if (verdict.servers > prices->max_servers)
        snprintf(a->broken, sizeof a->broken, "it has %.0f servers, and the budget allows %.0f",
                 verdict.servers, prices->max_servers);
    else if (verdict.lost_pop)
        snprintf(a->broken, sizeof a->broken, "%.80s is no longer a POP", verdict.lost_pop);
}

static double now_s(void *reader)
{
    return store_expired(reader) ? INFINITY : (double)uv_hrtime() / 1e9;
}

static bool plan(const void *context, plans_attempt *a, error *err)
{
    const config *c = context;
    place_problem problem = {&c->pops};
    bool ok = read_problem(c, a, &problem, err) &&
              place_solve(&problem, &c->settings, (place_clock){now_s, a->reader}, a->out, err);
    if (ok) {
        json_t *answer = report_json(a->out);
        place_prices prices = place_prices_of(&c->settings);
        a->assignment = place_standing_of(answer);
        a->changes = place_standing_changes(a->standing, a->assignment);
        a->value = json_number_value(json_object_get(answer, "net_benefit_usd"));
        if (a->standing)
            judge_standing(a, &problem, &prices);
        json_decref(answer);
    }
    place_problem_clear(&problem);
    return ok;
}

const plans_planner plans_place = {"place", "net_benefit_usd", configure, clear, plan};
