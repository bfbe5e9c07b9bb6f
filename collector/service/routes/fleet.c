/* The routes that read only summaries: /v1/pops, /v1/servers and /v1/series. */
#include <math.h>
#include <stdlib.h>

#include "collector/query/subject.h"
#include "collector/report/fleet.h"
#include "collector/service/module.h"

static const option_spec step_options[] = {
    {"step", OPTION_DURATION, 0, .min = 1, .max = 1e10},
    {NULL},
};

/* Each gives a route's own fields, or NULL. */
static json_t *list_caches(store *reader, const selection *which, error *err)
{
    fleet_caches caches;
    json_t *fields = NULL;
    if (fleet_caches_query(reader, which, &caches, err))
        fields = which->by_server ? json_pack("{so}", "servers", fleet_servers_json(&caches))
                                  : json_pack("{so}", "pops", fleet_pops_json(&caches));
    fleet_caches_free(&caches);
    return fields;
}

static json_t *list_series(store *reader, const selection *which, int64_t step_s, error *err)
{
    fleet_series series;
    json_t *fields =
        fleet_series_query(reader, which, step_s, &series, err) ? fleet_series_json(&series) : NULL;
    free(series.points);
    return fields;
}

static bool answer(service_query *q, error *err)
{
    const char *path = http_request_path(q->request);
    bool series = strcmp(path, "/v1/series") == 0;
    selection which = {.by_server = strcmp(path, "/v1/servers") == 0};
    double step_s = 0;
    option_set *set = options_new();
    options_add(set, "", selection_options, &which);
    options_add(set, "", selection_last_options, &which);
    options_add(set, "", step_options, &step_s);
    options_default(set, "last", series ? "1d" : "1h");
    json_t *fields = NULL;
    if (http_request_options(q->request, set, err)) {
        if (!options_given(set, "since"))
            which = subject_selection(q->reader, which);
        else if (!which.until_s)
            which.until_s = INFINITY;
        which.since_s = fmax(0, which.since_s);
        fields = series ? list_series(q->reader, &which, (int64_t)step_s, err)
                        : list_caches(q->reader, &which, err);
    }
    if (fields) {
        q->json = json_pack("{soso}", "since", json_of_number(which.since_s), "until",
                            json_of_number(which.until_s));
        json_object_update_new(q->json, fields);
    }
    options_free(set);
    return q->json != NULL;
}

static void on_request(void *s, http_request *http)
{
    service_answer(s, SERVICE_SUMMARY, http, answer, NULL);
}

static const http_route routes[] = {
    {"GET", "/v1/pops", on_request},
    {"GET", "/v1/servers", on_request},
    {"GET", "/v1/series", on_request},
    {NULL},
};

const service_module fleet_module = {"fleet", .routes = routes};
