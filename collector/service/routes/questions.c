/* Routes that read snapshots: GET /v1/snapshots, and each command that is served as GET /v1/NAME.
 */

#include "collector/commands/command.h"
#include "collector/service/service.h"
#include "core/base/units.h"

static const option_spec reading_options[] = {
    {"resolution", OPTION_CHOICE, offsetof(store_reading, resolution), "auto|finest|hours"},
    {"settled", OPTION_FLAG, offsetof(store_reading, settled)},
    {"doubted", OPTION_FLAG, offsetof(store_reading, doubted)},
    {NULL},
};

static const option_spec export_options[] = {
    {"by-server", OPTION_FLAG, offsetof(selection, by_server)},
    {NULL},
};

/* The command that a request asks for, or NULL. */
static const command *command_of(const http_request *http)
{
    const command *c = command_find(commands, http_request_path(http) + strlen("/v1/"));
    return c && (c->traits & COMMAND_ROUTE) ? c : NULL;
}

static bool export_frames(service_query *q, error *err)
{
    subject s = {0};
    option_set *set = options_new();
    options_add(set, "", reading_options, &s.reading);
    options_add(set, "", selection_options, &s.which);
    options_add(set, "", export_options, &s.which);
    bool ok = http_request_options(q->request, set, err);
    selection which = subject_selection(q->reader, s.which);
    /* Through a file, so that a slow client holds neither memory nor a transaction. */
    q->file = ok ? store_scratch_file(q->reader, err) : NULL;
    ok = q->file && store_export(q->reader, &which, &s.reading, q->file, err);
    options_free(set);
    return ok;
}

/* A solver does not look at the feed, which is what enforces the query's time. */
static bool check_time_limit(const service_query *q, const http_parameter *p, error *err)
{
    double seconds;
    return (strcmp(p->name, "time-limit") != 0 && strcmp(p->name, "time_limit") != 0) ||
           !units_parse_duration(p->value, &seconds, err) || seconds <= q->timeout_s ||
           error_usage(err, "time-limit: a query may take %s. Give less, or use the command line",
                       units_duration(q->timeout_s).text);
}

static bool ask(service_query *q, error *err)
{
    command_call *call = command_call_new(command_of(q->request));
    call->subject.store = q->reader;
    options_add(call->options, "", reading_options, &call->subject.reading);
    bool ok = true;
    for (const http_parameter *p = http_request_parameters(q->request); ok && p->name; p++)
        ok = check_time_limit(q, p, err) &&
             options_assign_remote(call->options, p->name, p->value, err);
    if (ok && call->csv)
        ok = error_usage(err, "a route answers in JSON. For CSV, give the command this URL");
    call->json = true;
    report *out = report_new();
    ok = ok && command_run(call, out, err);
    /* As on the command line, the closest result is given when nothing is feasible. */
    if (ok || report_has_rows(out))
        q->json = report_json(out);
    report_free(out);
    command_call_free(call);
    return ok;
}

static void on_snapshots(void *s, http_request *http)
{
    service_answer(s, SERVICE_QUERY, http, export_frames, NULL);
}

static void on_question(void *s, http_request *http)
{
    if (command_of(http))
        service_answer(s, SERVICE_QUERY, http, ask, NULL);
    else
        http_answer_error(http, 404, "nothing is at %.200s. Check the path",
                          http_request_path(http));
}

static const http_route routes[] = {
    {"GET", "/v1/snapshots", on_snapshots},
    {"GET", "/v1/*", on_question},
    {NULL},
};

const service_module questions_module = {"questions", .routes = routes};
