/* Routes that read snapshots: GET /v1/snapshots, and each command that is served as GET /v1/NAME.
 */
#include <fcntl.h>
#include <stdlib.h>

#include "collector/commands/command.h"
#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/units.h"

typedef struct {
    service *service;
    http_request *http;
    double timeout_s;
    FILE *frames;
    json_t *answer;
} question;

static const option_spec reading_options[] = {
    {"resolution", OPTION_CHOICE, offsetof(store_reading, resolution), "auto|finest|hours"},
    {"settled", OPTION_FLAG, offsetof(store_reading, settled)},
    {NULL},
};

static const option_spec export_options[] = {
    {"by-server", OPTION_FLAG, offsetof(selection, by_server)},
    {NULL},
};

/* What a route takes beside the options of the command line. */
static void add_store_options(option_set *set, subject *s)
{
    options_add(set, "", reading_options, &s->reading);
    options_add(set, "", selection_last_options, &s->which);
}

/* The command that a request asks for, or NULL. */
static const command *command_of(const http_request *http)
{
    const command *c = command_find(commands, http_request_path(http) + strlen("/v1/"));
    return c && (c->traits & COMMAND_ROUTE) ? c : NULL;
}

static bool export_frames(void *job, store *reader, error *err)
{
    question *q = job;
    subject s = {0};
    option_set *set = options_new();
    add_store_options(set, &s);
    options_add(set, "", selection_options, &s.which);
    options_add(set, "", export_options, &s.which);
    bool ok = http_request_options(q->http, set, err);
    selection which = subject_selection(reader, s.which);
    /* By way of a file, so that a slow client holds neither memory nor a transaction. */
    q->frames = ok ? store_scratch_file(reader, err) : NULL;
    ok = q->frames && store_export(reader, &which, &s.reading, q->frames, err);
    options_free(set);
    return ok;
}

static void send_frames(void *job, const error *failure)
{
    question *q = job;
    int fd = failure ? -1 : fcntl(fileno(q->frames), F_DUPFD_CLOEXEC, 0);
    if (failure)
        service_answer_failure(q->service, q->http, failure);
    else if (fd < 0)
        http_answer_error(q->http, 503, "too many files are open. Try again");
    else
        http_answer_file(q->http, "application/octet-stream", fd, (uint64_t)ftello(q->frames));
    if (q->frames)
        fclose(q->frames);
    free(q);
}

/* A solver does not look at the feed, which is what enforces the query's time. */
static bool check_time_limit(const question *q, const http_parameter *p, error *err)
{
    double seconds;
    return (strcmp(p->name, "time-limit") != 0 && strcmp(p->name, "time_limit") != 0) ||
           !units_parse_duration(p->value, &seconds, err) || seconds <= q->timeout_s ||
           error_usage(err, "time-limit: a query may take %s. Give less, or use the command line",
                       units_duration(q->timeout_s).text);
}

static bool ask(void *job, store *reader, error *err)
{
    question *q = job;
    command_call *call = command_call_new(command_of(q->http));
    call->subject.store = reader;
    add_store_options(call->options, &call->subject);
    bool ok = true;
    for (const http_parameter *p = http_request_parameters(q->http); ok && p->name; p++)
        ok = check_time_limit(q, p, err) &&
             options_assign_remote(call->options, p->name, p->value, err);
    if (ok && call->csv)
        ok = error_usage(err, "a route answers in JSON. For CSV, give the command this URL");
    call->json = true;
    report *out = report_new();
    ok = ok && command_run(call, out, err);
    /* As on the command line, the nearest that it came is given when nothing is feasible. */
    if (ok || report_has_rows(out))
        q->answer = report_json(out);
    report_free(out);
    command_call_free(call);
    return ok;
}

static void send_answer(void *job, const error *failure)
{
    question *q = job;
    if (failure && q->answer)
        json_object_set_new(q->answer, "error", report_text(failure->text));
    if (q->answer)
        http_answer_json(q->http, failure ? 422 : 200, q->answer);
    else
        service_answer_failure(q->service, q->http, failure);
    free(q);
}

static void run(service *s, http_request *http, service_work_fn *work, service_done_fn *done)
{
    question q = {s, http, service_settings_of(s)->query_timeout_s};
    if (service_admit(s, SERVICE_QUERY, http))
        service_run(s, SERVICE_QUERY, work, done, mem_copy(&q, 1, sizeof q));
}

static void on_snapshots(void *s, http_request *http)
{
    run(s, http, export_frames, send_frames);
}

static void on_question(void *s, http_request *http)
{
    if (command_of(http))
        run(s, http, ask, send_answer);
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
