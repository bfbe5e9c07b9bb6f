/* The routes under /v1/plans, and the module's metrics. Records are served as they were stored. */
#include <stdlib.h>
#include <string.h>

#include "collector/service/plans/routing.h"
#include "core/base/mem.h"
#include "core/net/metrics.h"

#define PREFIX "/v1/plans/"

static void answer_text(http_request *request, unsigned status, buffer *text)
{
    buffer_append(text, "\n", 1);
    http_answer(request, status, "application/json", text->data, text->length);
}

/* False once it has answered with the store's failure. */
static bool check_store(const plans_state *p, http_request *request)
{
    error err;
    if (store_ok(p->db, &err))
        return true;
    http_answer_error(request, store_is_away(p->db) ? 503 : 500, "%s", err.text);
    return false;
}

static void get_standing_plans(void *state, http_request *request)
{
    const plans_state *p = state;
    buffer text = {0};
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        const char *name = plans_planners[i]->name;
        buffer_printf(&text, "%c\"%s\":", i ? ',' : '{', name);
        if (!store_read_plan(p->db, store_standing_plan(p->db, name), &text))
            buffer_printf(&text, "null");
    }
    buffer_printf(&text, "}");
    if (check_store(p, request))
        answer_text(request, 200, &text);
    buffer_free(&text);
}

static void get_record(const plans_state *p, http_request *request, int64_t id, const char *cure)
{
    buffer text = {0};
    bool found = store_read_plan(p->db, id, &text);
    if (found && check_store(p, request))
        answer_text(request, 200, &text);
    else if (!found && check_store(p, request))
        http_answer_error(request, 404, "there is no such plan. %s", cure);
    buffer_free(&text);
}

typedef struct {
    int64_t before, limit;
} page;

static void get_history(const plans_state *p, http_request *request, const char *planner)
{
    static const option_spec options[] = {
        {"before", OPTION_INTEGER, offsetof(page, before), "ID", "1e15"},
        {"limit", OPTION_INTEGER, offsetof(page, limit), "N", "100", NULL, 1, 1000},
        {NULL},
    };
    page which = {0};
    error err;
    option_set *set = options_new();
    options_add(set, "", options, &which);
    if (http_request_options(request, set, &err)) {
        json_t *runs = store_plan_summaries(p->db, planner, which.before, which.limit);
        if (check_store(p, request))
            http_answer_json(request, 200, json_pack("{sO}", "runs", runs));
        json_decref(runs);
    } else {
        http_answer_error(request, 400, "%s", err.text);
    }
    options_free(set);
}

/* The planner that the path names, and what follows its name; or -1. */
static int planner_of(const http_request *request, const char **rest)
{
    const char *path = http_request_path(request) + strlen(PREFIX);
    size_t length = strcspn(path, "/");
    for (int i = 0; i < PLANS_PLANNERS; i++)
        if (strlen(plans_planners[i]->name) == length &&
            strncmp(path, plans_planners[i]->name, length) == 0) {
            *rest = path + length;
            return i;
        }
    *rest = path;
    return -1;
}

static void no_such_route(http_request *request)
{
    http_answer_error(
        request, 404,
        "no such route. Under " PREFIX " there are ID, provision and place, and under "
        "those two, latest and history. Under provision there are progress and routing");
}

static void get_below(void *state, http_request *request)
{
    const plans_state *p = state;
    const char *rest;
    int planner = planner_of(request, &rest);
    if (planner < 0) {
        if (*rest && !rest[strspn(rest, "0123456789")])
            get_record(p, request, strtoll(rest, NULL, 10), "A planner's history lists those kept");
        else
            no_such_route(request);
        return;
    }
    const char *name = plans_planners[planner]->name;
    const char *cure = !p->settings->sections[planner] ? "Add the planner's section to the config"
                       : p->counts[planner].latest     ? "Its latest run says why"
                                                   : "Wait for traffic and the first run, or POST";
    if (!*rest)
        get_record(p, request, store_standing_plan(p->db, name), cure);
    else if (strcmp(rest, "/latest") == 0)
        get_record(p, request, store_latest_plan(p->db, name), cure);
    else if (strcmp(rest, "/history") == 0)
        get_history(p, request, name);
    else if (planner == PLANS_PROVISION && strcmp(rest, "/routing") == 0)
        plans_get_routing(p, request);
    else if (planner == PLANS_PROVISION && strcmp(rest, "/progress") == 0)
        plans_get_progress(p, request);
    else
        no_such_route(request);
}

static void post(plans_state *p, http_request *request, unsigned planners)
{
    bool has_traffic = store_clock(p->db).newest_s;
    if (!check_store(p, request))
        return;
    if (http_request_parameters(request)->name)
        http_answer_error(request, 400,
                          "a stored plan follows the config, and takes no parameters. For a "
                          "what-if, run the command with this collector's URL as its SOURCE");
    else if (!(planners & plans_configured(p)))
        http_answer_error(request, 409,
                          "nothing to plan. Add a `provision` or `place` section to the config");
    else if (!has_traffic)
        http_answer_error(request, 409, "no traffic has arrived yet. Ask again once it has");
    else if (p->pending.client_count == PLANS_MAX_WAITING)
        http_answer_error(request, 503, "too many wait for a plan. Ask again later");
    else
        plans_request(p, (plans_client){request, planners});
}

static void post_all(void *state, http_request *request)
{
    post(state, request, PLANS_ALL);
}

static void post_below(void *state, http_request *request)
{
    const char *rest;
    int planner = planner_of(request, &rest);
    if (planner < 0 || *rest)
        no_such_route(request);
    else
        post(state, request, 1u << planner);
}

const http_route plans_routes[] = {
    {"GET", "/v1/plans", get_standing_plans},
    {"GET", PREFIX "*", get_below},
    {"POST", "/v1/plans", post_all},
    {"POST", PREFIX "*", post_below},
    {NULL},
};

void plans_answer_client(plans_client client, const plans_record *records, const error *failure)
{
    if (failure) {
        http_answer_error(client.request, 503, "%s", failure->text);
        return;
    }
    buffer text = {0};
    bool all = client.planners == PLANS_ALL, failed = false;
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        if (!(client.planners & 1u << i))
            continue;
        if (all)
            buffer_printf(&text, "%c\"%s\":", i ? ',' : '{', plans_planners[i]->name);
        buffer_printf(&text, "%s", records[i].text ? records[i].text : "null");
        failed |= records[i].text && records[i].outcome == PLANS_FAILED;
    }
    if (all)
        buffer_printf(&text, "}");
    answer_text(client.request, failed ? 422 : 200, &text);
    buffer_free(&text);
}

/* Gauges that are fields of each planner's last record. */
static const struct {
    metric family;
    const char *field;
} record_gauges[] = {
    {{"cacheprint_plan_last_run_timestamp_seconds", "When the planner last ran."}, "time"},
    {{"cacheprint_plan_gain_ratio", "What its last plan gained on the standing one."}, "gain"},
};

void plans_metrics(void *state, buffer *out)
{
    static const metric runs = {"cacheprint_plan_runs_total", "Runs of a planner, by outcome."};
    static const metric duration = {"cacheprint_plan_duration_seconds", "Its last run's length."};
    static const metric failing = {"cacheprint_plan_failing", "1 if its last run made no plan."};
    plans_state *p = state;
    if (!plans_configured(p))
        return;
    plans_read_latest(p);
    metrics_single(out, "cacheprint_plan_running", "1 while the planners run.", p->running);
    metrics_single(out, "cacheprint_plan_requests", "Requests that wait for the next run.",
                   (double)p->pending.client_count);
    metrics_family(out, &runs);
    for (int i = 0; i < PLANS_PLANNERS; i++)
        for (int outcome = 0; p->settings->sections[i] && outcome < PLANS_OUTCOMES; outcome++)
            METRICS_LABELLED(out, &runs, p->counts[i].runs[outcome], "planner",
                             plans_planners[i]->name, "outcome", plans_outcome_names[outcome]);
    metrics_family(out, &duration);
    for (int i = 0; i < PLANS_PLANNERS; i++)
        if (p->counts[i].duration_s > 0)
            METRICS_LABELLED(out, &duration, p->counts[i].duration_s, "planner",
                             plans_planners[i]->name);
    metrics_family(out, &failing);
    for (int i = 0; i < PLANS_PLANNERS; i++)
        if (p->settings->sections[i] && p->counts[i].latest)
            METRICS_LABELLED(out, &failing,
                             json_is_null(json_object_get(p->counts[i].latest, "value")), "planner",
                             plans_planners[i]->name);
    for (size_t g = 0; g < COUNT_OF(record_gauges); g++) {
        metrics_family(out, &record_gauges[g].family);
        for (int i = 0; i < PLANS_PLANNERS; i++) {
            const json_t *value = json_object_get(p->counts[i].latest, record_gauges[g].field);
            if (p->settings->sections[i] && json_is_number(value))
                METRICS_LABELLED(out, &record_gauges[g].family, json_number_value(value), "planner",
                                 plans_planners[i]->name);
        }
    }
}
