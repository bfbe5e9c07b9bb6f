/* Routes that read snapshots: GET /v1/snapshots, and each command that is served as GET /v1/NAME.
 */
#include <fcntl.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/units.h"

typedef struct {
    service *service;
    const service_host *host;
    http_request *request;
    double timeout_s;
    store *reader;
    store_reading how;
    double last_s;
    selection which;
    FILE *frames;
    json_t *answer;
} question;

#define AT(field) offsetof(question, field)

/* What a route takes beside the command's own options. */
static const option_spec reading_options[] = {
    {"resolution", OPTION_CHOICE, AT(how.resolution), "auto|finest|hours"},
    {"settled", OPTION_FLAG, AT(how.settled)},
    {"last", OPTION_DURATION, AT(last_s), .min = 1, .max = 1e10},
    {NULL},
};

static const option_spec export_options[] = {
    {"pop", OPTION_TEXT, AT(which.pop)},
    {"server", OPTION_TEXT, AT(which.server)},
    {"since", OPTION_TIME, AT(which.since_s)},
    {"until", OPTION_TIME, AT(which.until_s)},
    {"by-server", OPTION_FLAG, AT(which.by_server)},
    {NULL},
};

static const char *name_of(const http_request *request)
{
    return http_request_path(request) + strlen("/v1/");
}

static selection narrowed(const question *q, selection which)
{
    if (q->last_s && !which.since_s) {
        which.since_s =
            (which.until_s ? which.until_s : (double)store_newest_s(q->reader)) - q->last_s;
        which.until_s = which.until_s ? which.until_s : (double)store_believed_s(q->reader);
    }
    return which;
}

static bool export_frames(void *job, store *reader, error *err)
{
    question *q = job;
    q->reader = reader;
    option_set *set = options_new();
    options_add(set, "", reading_options, q);
    options_add(set, "", export_options, q);
    bool ok = http_request_options(q->request, set, err);
    selection which = narrowed(q, q->which);
    /* By way of a file, so that a slow client holds neither memory nor a transaction. */
    q->frames = ok ? store_scratch_file(reader, err) : NULL;
    ok = q->frames && store_export(reader, &which, &q->how, q->frames, err);
    options_free(set);
    return ok;
}

static void send_frames(void *job, const error *failure)
{
    question *q = job;
    int fd = failure ? -1 : fcntl(fileno(q->frames), F_DUPFD_CLOEXEC, 0);
    if (failure)
        service_answer_failure(q->service, q->request, failure);
    else if (fd < 0)
        http_answer_error(q->request, 503, "too many files are open. Try again");
    else
        http_answer_file(q->request, "application/octet-stream", fd, (uint64_t)ftello(q->frames));
    if (q->frames)
        fclose(q->frames);
    free(q);
}

static feed *open_feed(void *context, const selection *which, error *err)
{
    question *q = context;
    selection chosen = narrowed(q, *which);
    feed *f = store_feed(q->reader, &chosen, &q->how, err);
    if (f && !store_feed_length(f)) {
        f->close(f);
        error_set(err, "the collector has no snapshot that matches. /v1/pops and /v1/servers list "
                       "what it has; agents send one at the end of each window");
        return NULL;
    }
    return f;
}

static bool is_reading_option(const char *name)
{
    const option_spec *spec = reading_options;
    while (spec->name && strcmp(spec->name, name) != 0)
        spec++;
    return spec->name;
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
    q->reader = reader;
    option_set *set = options_new();
    options_add(set, "", reading_options, q);
    http_parameter rest[HTTP_MAX_PARAMETERS + 1] = {0};
    size_t count = 0;
    bool ok = true;
    for (const http_parameter *p = http_request_parameters(q->request); ok && p->name; p++)
        if (is_reading_option(p->name))
            ok = options_assign_remote(set, p->name, p->value, err);
        else if ((ok = check_time_limit(q, p, err)))
            rest[count++] = *p;
    report *out = report_new();
    ok = ok && q->host->ask(name_of(q->request), rest, open_feed, q, out, err);
    /* As on the command line, the nearest that it came is given when nothing is feasible. */
    if (ok || report_has_rows(out))
        q->answer = report_json(out);
    report_free(out);
    options_free(set);
    return ok;
}

static void send_answer(void *job, const error *failure)
{
    question *q = job;
    if (failure && q->answer)
        json_object_set_new(q->answer, "error", report_text(failure->text));
    if (q->answer)
        http_answer_json(q->request, failure ? 422 : 200, q->answer);
    else
        service_answer_failure(q->service, q->request, failure);
    free(q);
}

static void run(service *s, http_request *request, service_work_fn *work, service_done_fn *done)
{
    question q = {s, service_host_of(s), request, service_settings_of(s)->query_timeout_s};
    if (service_admit(s, SERVICE_QUERY, request))
        service_run(s, SERVICE_QUERY, work, done, mem_copy(&q, 1, sizeof q));
}

static void on_snapshots(void *s, http_request *request)
{
    run(s, request, export_frames, send_frames);
}

static void on_question(void *s, http_request *request)
{
    if (service_host_of(s)->knows(name_of(request)))
        run(s, request, ask, send_answer);
    else
        http_answer_error(request, 404, "nothing is at %.200s. Check the path",
                          http_request_path(request));
}

static const http_route routes[] = {
    {"GET", "/v1/snapshots", on_snapshots},
    {"GET", "/v1/*", on_question},
    {NULL},
};

const service_module questions_module = {"questions", .routes = routes};
