/* cacheprint-agent: the command line, the signals and the timer. */
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "agent/agent.h"
#include "core/net/address.h"
#include "core/net/loop.h"
#include "core/net/systemd.h"

enum { STEP_MS = 200, STOPPING_STEP_MS = 10, ALIVE_EVERY_MS = 2000 };

typedef struct {
    agent agent;
    int count;
    char **arguments;
    uv_timer_t timer;
    uv_idle_t backlog; /* runs in place of the timer while there is a backlog */
    uv_signal_t signals[LOOP_SIGNALS];
    uint64_t alive_at_ms;
    agent_settings *next; /* of a reload, while its trial runs */
    kafka_trial *trial;
} program;

static void on_timer(uv_timer_t *timer);
static void on_backlog(uv_idle_t *backlog);

static void step(program *p)
{
    agent_activity activity = agent_step(&p->agent);
    uv_loop_t *loop = p->timer.loop;
    uv_update_time(loop);
    uv_idle_stop(&p->backlog);
    uv_timer_stop(&p->timer);
    if (activity == AGENT_DONE)
        uv_stop(loop);
    else if (activity == AGENT_BUSY)
        uv_idle_start(&p->backlog, on_backlog);
    else
        uv_timer_start(&p->timer, on_timer,
                       p->agent.phase == AGENT_FOLLOWING ? STEP_MS : STOPPING_STEP_MS, 0);
    if (uv_now(loop) - p->alive_at_ms >= ALIVE_EVERY_MS) {
        p->alive_at_ms = uv_now(loop);
        systemd_alive();
    }
}

static void on_timer(uv_timer_t *timer)
{
    step(timer->data);
}

static void on_backlog(uv_idle_t *backlog)
{
    step(backlog->data);
}

static void end_reload(void *context, const error *failure)
{
    program *p = context;
    error err;
    if (!failure && !agent_reload(&p->agent, p->next, &err))
        failure = &err;
    p->agent.last_reload_failed = failure;
    if (failure) {
        p->agent.failed_reloads++;
        notice_warn("%s. The old settings stay in force", failure->text);
        settings_free(p->next);
    } else {
        p->agent.reloads++;
        notice_info("reloaded the settings");
    }
    p->next = NULL;
    p->trial = NULL;
    systemd_ready();
}

static void cancel_reload(program *p)
{
    kafka_trial_cancel(p->trial);
    settings_free(p->next);
    p->trial = NULL;
    p->next = NULL;
}

static void reload(program *p)
{
    systemd_reloading();
    cancel_reload(p);
    p->next = settings_new();
    error err;
    if (!settings_read(p->next, p->count, p->arguments, &err) || !settings_check(p->next, &err)) {
        end_reload(p, &err);
        return;
    }
    p->trial = kafka_trial_new();
    agent_add_trials(&p->agent, p->next, p->trial);
    kafka_trial_start(p->trial, p->timer.loop, end_reload, p);
}

static void on_signal(uv_signal_t *handle, int number)
{
    program *p = handle->data;
    if (number == SIGHUP) {
        reload(p);
        return;
    }
    systemd_stopping();
    agent_stop(&p->agent);
    uv_idle_start(&p->backlog, on_backlog);
}

/* Signals are blocked until their handlers are set, so that none is missed at start-up. */
static void mask_signals(int how)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < LOOP_SIGNALS; i++)
        sigaddset(&set, loop_signals[i]);
    pthread_sigmask(how, &set, NULL);
}

static void raise_open_file_limit(void)
{
    struct rlimit files; /* a glob may match thousands */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

/* Takes ownership of the settings. */
static bool run(program *p, agent_settings *settings, error *err)
{
    raise_open_file_limit();
    uv_loop_t *loop = uv_default_loop();
    uv_timer_init(loop, &p->timer);
    uv_idle_init(loop, &p->backlog);
    p->timer.data = p->backlog.data = p;
    loop_watch_signals(loop, p->signals, on_signal, p);
    mask_signals(SIG_UNBLOCK);
    bool ok = agent_open(&p->agent, loop, settings, err);
    if (ok) {
        if (!settings->once)
            notice_info("ready, and shipping to %.*s",
                        address_shown_length(settings->output.target), settings->output.target);
        systemd_ready();
        uv_idle_start(&p->backlog, on_backlog);
        uv_run(loop, UV_RUN_DEFAULT);
        ok = agent_succeeded(&p->agent, err);
    }
    cancel_reload(p);
    agent_close(&p->agent);
    uv_close((uv_handle_t *)&p->timer, NULL);
    uv_close((uv_handle_t *)&p->backlog, NULL);
    mask_signals(SIG_BLOCK);
    for (size_t i = 0; i < LOOP_SIGNALS; i++) {
        uv_close((uv_handle_t *)&p->signals[i], NULL);
        signal(loop_signals[i], SIG_IGN);
    }
    uv_run(loop, UV_RUN_DEFAULT);
    uv_loop_close(loop);
    return ok;
}

static void print_help(const agent_settings *settings)
{
    puts("Usage: cacheprint-agent " SETTINGS_USAGE " [OPTION]...\n\n" SETTINGS_SUMMARY);
    options_print_help(settings->options, stdout);
}

static bool check_logs(const agent_settings *settings, error *err)
{
    bool present = inputs_check_present(&settings->inputs, err);
    if (present)
        notice_info("the settings are good");
    else if (settings->missing_ok)
        notice_warn("%s", err->text);
    return present || settings->missing_ok;
}

int main(int argc, char **argv)
{
    /* Left to itself, glibc raises this, and then keeps the large arrays that a fit has freed. */
    mallopt(M_MMAP_THRESHOLD, 512 << 10);
    mask_signals(SIG_BLOCK);
    notice_name_program("cacheprint-agent");
    program p = {.count = argc - 1, .arguments = argv + 1};
    agent_settings *settings = settings_new();
    error err = {0};
    bool ok = true;
    if (options_want_help(p.count, p.arguments)) {
        print_help(settings);
    } else if ((ok = settings_read(settings, p.count, p.arguments, &err)) && settings->version) {
        puts("cacheprint-agent " CACHEPRINT_VERSION);
    } else if ((ok = ok && settings_check(settings, &err)) && settings->check) {
        ok = check_logs(settings, &err);
    } else if (ok) {
        ok = run(&p, settings, &err);
        settings = NULL;
    }
    settings_free(settings);
    return ok ? EXIT_SUCCESS : notice_failure(&err);
}
