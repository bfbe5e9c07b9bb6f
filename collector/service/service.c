/* `cacheprint collect`: start, reload and stop, and the calls between its modules. */
#include "collector/service/service.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "collector/commands/command.h"
#include "collector/service/workers.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/loop.h"
#include "core/net/metrics.h"
#include "core/net/systemd.h"

enum { TICK_MS = 1000, MOST_WAITING_QUERIES = 32 };

typedef struct {
    service_settings *settings;
    command_call *owner;
} config;

struct service {
    uv_loop_t loop;
    config now;
    config *retired; /* by reloads; jobs may still be reading them */
    size_t retired_count;
    store *store;
    http_server *http;
    lanes *lanes;
    void *states[SERVICE_MAX_MODULES];
    size_t started;
    int64_t term; /* the last that the modules were told of */
    uv_signal_t signals[LOOP_SIGNALS];
    uv_timer_t tick;
    bool stopping;
    error trouble;
    notice_limit trouble_limit;
    config next;        /* while `trial` runs */
    kafka_trial *trial; /* of a reload, or NULL */
    error refusal;      /* of the last reload, or ERROR_NONE */
    uint64_t reloads, failed_reloads;
};

/* Calls a hook of each module that has it. */
#define EACH_MODULE(s, hook, ...)                      \
    for (size_t each = 0; each < (s)->started; each++) \
        if (service_modules[each]->hook)               \
    service_modules[each]->hook((s)->states[each], __VA_ARGS__)

uv_loop_t *service_loop(service *s)
{
    return &s->loop;
}

store *service_store(service *s)
{
    return s->store;
}

int64_t service_term(const service *s)
{
    return store_sharing_of(s->store).term == s->term ? s->term : 0;
}

bool service_stopping(const service *s)
{
    return s->stopping;
}

const service_settings *service_settings_of(const service *s)
{
    return s->now.settings;
}

void service_signal(service *s, const char *name, json_t *detail)
{
    EACH_MODULE(s, on_signal, name, detail);
    json_decref(detail);
}

void service_tell_merged(service *s, const snapshot *merge)
{
    EACH_MODULE(s, on_merged, merge->pop, merge);
}

void service_metrics(service *s, buffer *out)
{
    static const metric reloads = {"cacheprint_collector_reloads_total", "Reloads, by outcome."};
    metrics_process(out);
    http_server_metrics(s->http, out);
    metrics_family(out, &reloads);
    METRICS_LABELLED(out, &reloads, (double)s->reloads, "outcome", "taken");
    METRICS_LABELLED(out, &reloads, (double)s->failed_reloads, "outcome", "refused");
    metrics_single(out, "cacheprint_collector_last_reload_successful",
                   "0 if the last reload was refused, so that the config on disk is not in force.",
                   !s->refusal.kind);
    /* While the database is away its counters are left out: a 0 would be taken for a reset. */
    for (size_t i = 0; i < s->started; i++) {
        AUTO(buffer) own = {0};
        error err;
        if (service_modules[i]->metrics)
            service_modules[i]->metrics(s->states[i], &own);
        if (store_ok(s->store, &err))
            buffer_append(out, own.data, own.length);
        else if (store_is_away(s->store))
            service_note_write(s, &err);
    }
    metrics_single(out, "cacheprint_collector_store_up", "Whether the last write to it worked.",
                   !service_trouble(s));
}

void service_status(service *s, json_t *out)
{
    json_object_set_new(out, "problems", service_problems(s));
    json_object_set_new(out, "refused_reload",
                        json_of_text(s->refusal.kind ? s->refusal.text : NULL));
    EACH_MODULE(s, status, out);
}

void service_add_problem(json_t *problems, const char *part, const char *text)
{
    if (text)
        json_array_append_new(problems,
                              json_pack("{ss so}", "part", part, "text", json_of_text(text)));
}

json_t *service_problems(service *s)
{
    json_t *problems = json_array();
    service_add_problem(problems, "store", service_trouble(s));
    EACH_MODULE(s, problems, problems);
    return problems;
}

void service_webhook_headers(service *s, const char *url, text_list *headers)
{
    EACH_MODULE(s, webhook_headers, url, headers);
}

void service_note_write(service *s, const error *failure)
{
    if (failure)
        notice_warn_limited(&s->trouble_limit, "%s", failure->text);
    else if (s->trouble.kind)
        notice_info("the store takes writes again");
    s->trouble.kind = ERROR_NONE;
    if (failure)
        s->trouble = *failure;
}

bool service_commit(service *s, error *err)
{
    bool ok = store_commit(s->store, err);
    service_note_write(s, ok ? NULL : err);
    return ok;
}

const char *service_trouble(const service *s)
{
    return s->trouble.kind ? s->trouble.text : NULL;
}

void service_run(service *s, service_lane lane, service_work_fn *work, service_done_fn *done,
                 void *job)
{
    const service_settings *settings = s->now.settings;
    bool limited = lane == SERVICE_QUERY || lane == SERVICE_SUMMARY;
    lanes_add(s->lanes, lane, limited ? settings->query_timeout_s : 0,
              limited ? settings->max_query_bytes : 0, work, done, job);
}

bool service_admit(service *s, service_lane lane, http_request *http)
{
    bool room = !s->stopping && lanes_load(s->lanes, lane) < MOST_WAITING_QUERIES;
    if (!room)
        http_answer_error(http, 503, "%s. Try again",
                          s->stopping ? "the collector is stopping" : "too many queries wait");
    return room;
}

typedef struct {
    service *service;
    http_request *http;
    service_query_fn *answer;
    service_query query;
    bool reached_store;
} query_job;

static bool run_query(void *job, store *reader, error *err)
{
    query_job *j = job;
    j->query.reader = reader;
    bool ok = j->answer(&j->query, err);
    j->reached_store = !store_is_away(reader);
    if (store_ok(reader, err))
        return ok;
    json_decref(j->query.json);
    j->query.json = NULL;
    return false;
}

static void send_file(http_request *http, FILE *file)
{
    int fd = fcntl(fileno(file), F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        http_answer_error(http, 503, "too many files are open. Try again");
    else
        http_answer_file(http, "application/octet-stream", fd, (uint64_t)ftello(file));
}

static void send_answer(void *job, const error *failure)
{
    query_job *j = job;
    json_t *json = j->query.json;
    if (!failure && j->query.file) {
        send_file(j->http, j->query.file);
    } else if (!failure) {
        http_answer_json(j->http, 200, json);
    } else if (!j->reached_store) {
        json_decref(json);
        http_answer_error(j->http, 503, "%s", failure->text);
    } else if (json) {
        json_object_set_new(json, "error", json_of_text(failure->text));
        http_answer_json(j->http, j->service->stopping ? 503 : 422, json);
    } else {
        unsigned status = failure->kind == ERROR_USAGE ? 400 : 422;
        http_answer_error(j->http, j->service->stopping ? 503 : status, "%s", failure->text);
    }
    if (j->query.file)
        fclose(j->query.file);
    free(j);
}

void service_answer(service *s, service_lane lane, http_request *http, service_query_fn *query,
                    json_t *json)
{
    query_job job = {s, http, query, {http, NULL, s->now.settings->query_timeout_s, .json = json}};
    if (service_admit(s, lane, http))
        service_run(s, lane, run_query, send_answer, mem_copy(&job, 1, sizeof job));
    else
        json_decref(json);
}

static void unload(config c)
{
    service_clear_settings(c.settings);
    command_call_free(c.owner);
}

static bool load(const command_call *first, config *c, error *err)
{
    c->owner = command_call_new(first->command);
    c->settings = c->owner->settings;
    if (command_parse(c->owner, first->argument_count, first->arguments, err) &&
        service_check_settings(c->settings, err))
        return true;
    unload(*c);
    return false;
}

static void free_retired(service *s)
{
    for (size_t i = 0; i < s->retired_count; i++)
        unload(s->retired[i]);
    free(s->retired);
    s->retired = NULL;
    s->retired_count = 0;
}

static void end_reload(service *s, const error *failure)
{
    s->refusal.kind = ERROR_NONE;
    if (failure) {
        s->refusal = *failure;
        s->failed_reloads++;
        notice_warn("not reloaded, so the old config stays: %s", failure->text);
    } else {
        s->reloads++;
        notice_info("reloaded");
    }
    systemd_ready();
}

/* The listener is the last thing that can refuse, and it then changes nothing. */
static void after_trial(void *context, const error *failure)
{
    service *s = context;
    error err;
    s->trial = NULL;
    if (!failure && !http_server_reload(s->http, &s->next.settings->http, &err))
        failure = &err;
    if (failure) {
        unload(s->next);
    } else {
        *MEM_PUSH(s->retired, s->retired_count) = s->now;
        s->now = s->next;
        EACH_MODULE(s, reload, s->now.settings->modules[each]);
    }
    end_reload(s, failure);
}

static void cancel_reload(service *s)
{
    if (s->trial)
        unload(s->next);
    kafka_trial_cancel(s->trial);
    s->trial = NULL;
}

static bool stays(const char *option, const char *was, const char *is, error *err)
{
    return (was && is ? strcmp(was, is) == 0 : was == is) ||
           error_usage(err, "%s cannot change while it runs. Restart to move it", option);
}

static bool load_next(service *s, error *err)
{
    if (!load(s->now.owner, &s->next, err))
        return false;
    const store_place *was = &s->now.settings->place, *is = &s->next.settings->place;
    bool ok = stays("--data-dir", was->directory, is->directory, err) &&
              stays("--store", was->url, is->url, err);
    if (!ok)
        unload(s->next);
    return ok;
}

static void reload(service *s)
{
    error err;
    systemd_reloading();
    cancel_reload(s);
    if (!load_next(s, &err)) {
        end_reload(s, &err);
        return;
    }
    s->trial = kafka_trial_new();
    EACH_MODULE(s, add_trials, s->next.settings, s->trial);
    kafka_trial_start(s->trial, &s->loop, after_trial, s);
}

static void after_job(void *context, int64_t damaged_frame)
{
    service *s = context;
    if (damaged_frame)
        service_signal(s, SIGNAL_DAMAGED, json_integer(damaged_frame));
    if (!lanes_load(s->lanes, SERVICE_LANES))
        free_retired(s);
}

static void check_in(service *s)
{
    error err;
    if (!store_check_in(s->store, &err)) {
        service_note_write(s, &err);
        return;
    }
    int64_t term = store_sharing_of(s->store).term;
    if (!term || term == s->term)
        return;
    if (s->now.settings->place.url)
        notice_info("this collector now leads: it watches for drift, plans and sends");
    s->term = term;
    for (size_t i = 0; i < s->started; i++)
        if (service_modules[i]->on_lead)
            service_modules[i]->on_lead(s->states[i]);
}

static void on_tick(uv_timer_t *timer)
{
    service *s = timer->data;
    systemd_alive();
    after_job(s, 0);
    if (!s->stopping) {
        check_in(s);
        EACH_MODULE(s, on_tick, clock_wall_s());
    }
}

static void on_signal(uv_signal_t *handle, int number)
{
    service *s = handle->data;
    if (number != SIGHUP) {
        s->stopping = true;
        uv_signal_stop(handle); /* a second signal kills it, which loses no data */
    } else if (!s->stopping) {
        reload(s);
    }
}

static bool start_modules(service *s, error *err)
{

    for (const service_module *m; (m = service_modules[s->started]); s->started++) {
        void *state = m->start ? m->start(s, s->now.settings->modules[s->started], err) : s;
        if (!state)
            return false;
        s->states[s->started] = state;
        if (m->routes)
            http_server_route(s->http, m->routes, state);
    }
    return true;
}

static void shut_down(service *s)
{
    s->stopping = true;
    systemd_stopping();
    cancel_reload(s);
    lanes_stop(s->lanes);
    while (lanes_load(s->lanes, SERVICE_LANES))
        uv_run(&s->loop, UV_RUN_ONCE);
    http_server_close(s->http);
    while (s->started--)
        if (service_modules[s->started]->stop)
            service_modules[s->started]->stop(s->states[s->started]);
    s->started = 0;
    lanes_free(s->lanes);
    for (size_t i = 0; i < COUNT_OF(s->signals); i++)
        uv_close((uv_handle_t *)&s->signals[i], NULL);
    uv_close((uv_handle_t *)&s->tick, NULL);
    uv_run(&s->loop, UV_RUN_DEFAULT);
    uv_loop_close(&s->loop);
    store_close(s->store);
    free_retired(s);
}

static bool serve(service *s, error *err)
{
    const service_settings *settings = s->now.settings;
    if (uv_loop_init(&s->loop) != 0)
        return error_set(err, "the event loop does not start. Check the limit on open files");
    loop_watch_signals(&s->loop, s->signals, on_signal, s);
    uv_timer_init(&s->loop, &s->tick);
    s->tick.data = s;
    s->lanes = lanes_new(&s->loop, &settings->place, after_job, s);
    s->store = store_open(&settings->place, err);
    s->http = s->store ? http_server_open(&s->loop, &settings->http, err) : NULL;
    bool ok = s->http && start_modules(s, err);
    if (ok) {
        check_in(s);
        uv_timer_start(&s->tick, on_tick, 0, TICK_MS);
        notice_info("listening on %s", http_server_url(s->http));
        systemd_ready();
    }
    while (ok && !s->stopping)
        uv_run(&s->loop, UV_RUN_ONCE);
    shut_down(s);
    return ok;
}

static bool run(const command_call *call, report *out, error *err)
{
    (void)out;
    /* Before any thread starts: neither library's set-up is safe to race. */
    http_client_init();
    json_object_seed(0);
    service *s = mem_array(1, sizeof *s);
    bool ok = load(call, &s->now, err);
    if (ok) {
        if (s->now.settings->check)
            puts("The configuration is valid.");
        else
            ok = serve(s, err);
        unload(s->now);
    }
    free(s);
    return ok;
}

static void add_options(command_call *call)
{
    service_add_options(call->options, call->settings);
}

const command collect_command = {
    "collect",
    "--data-dir DIR",
    "Store and merge a fleet's snapshots, and answer questions about them over HTTP.",
    COMMAND_CONFIG,
    .settings_bytes = sizeof(service_settings),
    .add_options = add_options,
    .answer = run,
};
