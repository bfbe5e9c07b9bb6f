#include "agent/agent.h"

#include <string.h>
#include <time.h>

#include "core/base/clock.h"
#include "core/base/units.h"
#include "core/net/loop.h"

enum {
    READ_SLICE_MS = 50,
    CATCH_UP_CHECKPOINT_MS = 3000,
    CATCH_UP_MS_A_CLASS = 5,   /* or this, if it is more: a checkpoint closes each class's counts */
    PAUSE_PER_CHECKPOINT = 20, /* the pause after one, in its durations: at most 5% of the time */
    MAX_PAUSE_MS = 10000,
    RETRY_CHECKPOINT_MS = 1000,
    LATE_LINES_MS = 2000, /* the wait for late lines after a window's end, by the wall clock */
    MAX_FRAME_BYTES = 8 << 20,
    MAX_JOURNAL_BYTES = 128 << 20, /* half a minute of 100,000 lines a second */
    MAX_BATCH_BYTES = 1 << 20,
};

static uint64_t in_ms(double seconds)
{
    return (uint64_t)(1000 * seconds);
}

/* ---- Adding records ---- */

static void add_replayable(void *context, const request *requests, size_t count)
{
    snapshotter_add(&((agent *)context)->snapshotter, requests, count);
}

static void add_batch(agent *a)
{
    if (a->batch.length)
        snapshotter_add(&a->snapshotter, (const request *)a->batch.data,
                        a->batch.length / sizeof(request));
    a->batch.length = 0;
}

/* A pipe or a socket gives a few lines at a time. They are batched, because the LRU stack leaves
 * the CPU's cache between calls and is faster on many requests at once. */
static void add_journaled(void *context, const request *requests, size_t count)
{
    agent *a = context;
    journal_append(a->state.journal, a->snapshotter.classes, requests, count);
    buffer_append(&a->batch, requests, count * sizeof *requests);
    if (a->batch.length >= MAX_BATCH_BYTES)
        add_batch(a);
}

static bool read_inputs(agent *a)
{
    bool more = inputs_read(&a->inputs, READ_SLICE_MS);
    add_batch(a);
    return more;
}

/* ---- Checkpoints ---- */

static void checkpoint_now(void *context)
{
    agent *a = context;
    add_batch(a);
    double began_s = clock_monotonic_s();
    bool failed_before = a->checkpoints.failure.kind;
    error err;
    bool ok = state_commit(&a->state, &a->snapshotter, inputs_save(&a->inputs), &err);
    a->checkpoints.took_s = clock_monotonic_s() - began_s;
    uint64_t pause_ms = PAUSE_PER_CHECKPOINT * in_ms(a->checkpoints.took_s);
    a->checkpoints.not_before_ms = loop_now_ms() + MIN(pause_ms, MAX_PAUSE_MS);
    if (!ok) {
        a->checkpoints.not_before_ms += RETRY_CHECKPOINT_MS;
        a->checkpoints.failures++;
        a->checkpoints.failure = err;
        notice_warn_limited(&a->checkpoints.failure_limit,
                            "%s. Until then the agent reads on, and ships no new snapshot",
                            err.text);
        return;
    }
    if (failed_before)
        notice_info("checkpoints are being written again");
    a->checkpoints.failure.kind = ERROR_NONE;
    a->checkpoints.lines = a->snapshotter.counts.lines;
    a->checkpoints.at_ms = loop_now_ms();
    a->checkpoints.count++;
    a->intake.wants_checkpoint = false;
    inputs_committed(&a->inputs);
}

/* The limit on snapshots that wait in memory for a checkpoint. */
static size_t most_frame_bytes(const agent *a)
{
    double cap_bytes = a->settings->spool_cap_bytes;
    return cap_bytes < MAX_FRAME_BYTES ? (size_t)cap_bytes : MAX_FRAME_BYTES;
}

/* While it reads a backlog, checkpoints are spaced out so that one covers many windows. */
static bool is_checkpoint_due(const agent *a, bool catching_up)
{
    bool failing = a->checkpoints.failure.kind;
    if (!failing && (a->snapshotter.frames.length > most_frame_bytes(a) ||
                     journal_bytes(a->state.journal) > MAX_JOURNAL_BYTES))
        return true;
    uint64_t age_ms = loop_now_ms() - a->checkpoints.at_ms;
    uint64_t spacing_ms = MAX((size_t)CATCH_UP_CHECKPOINT_MS,
                              CATCH_UP_MS_A_CLASS * class_table_count(a->snapshotter.classes));
    bool wanted = a->snapshotter.frames.length || a->intake.wants_checkpoint;
    return loop_now_ms() >= a->checkpoints.not_before_ms &&
           (failing || (wanted && (!catching_up || age_ms >= spacing_ms)) ||
            (a->snapshotter.counts.lines != a->checkpoints.lines &&
             age_ms >= in_ms(a->settings->checkpoint_every_s)));
}

/* ---- Starting and reloading ---- */

static void update_intake(agent *a, const agent_settings *s)
{
    a->intake.template_parser = s->parser;
    a->intake.classes = a->snapshotter.classes;
    a->intake.generation++;
}

static bool use_profile(agent *a, agent_settings *s, error *err)
{
    if (!snapshotter_configure(&a->snapshotter, &s->profile, (size_t)s->log.max_classes, err))
        return false;
    s->log.key_tap = a->snapshotter.keys;
    update_intake(a, s);
    return true;
}

static void use_output(agent *a, output *o)
{
    shipper_use(&a->shipper, o);
    a->snapshotter.frame_limit_bytes = o->frame_limit_bytes;
}

/* Leaves `opened` NULL if none is wanted, or the present one will do. A default port that is taken
 * is only a warning, so that several agents can run on one host. */
static bool prepare_listener(agent *a, const agent_settings *s, http_server **opened, error *err)
{
    *opened = NULL;
    if (!settings_listen(s))
        return true;
    if (a->listener)
        return http_server_may_reload(a->listener, &s->listener, err);
    if ((*opened = http_server_open(a->loop, &s->listener, err)))
        return true;
    if (options_given(s->options, "listen"))
        return false;
    notice_warn("%s. The agent runs without /metrics and /healthz", err->text);
    return true;
}

static void use_listener(agent *a, const agent_settings *s, http_server *opened)
{
    error err;
    if (opened) {
        a->listener = opened;
        http_server_route(opened, agent_routes, a);
        notice_info("serving /metrics and /healthz at %s", http_server_url(opened));
    } else if (!settings_listen(s)) {
        http_server_close(a->listener);
        a->listener = NULL;
    } else if (a->listener && !http_server_reload(a->listener, &s->listener, &err)) {
        notice_warn("%s. /metrics and /healthz stay as they were", err.text);
    }
}

static void apply_limits_and_checkpoint(agent *a)
{
    a->shipper.overdue_after_s = a->settings->overdue_after_s;
    spool_set_limits(a->state.spool, a->settings->spool_cap_bytes,
                     a->snapshotter.frame_limit_bytes);
    checkpoint_now(a);
    const char *missing = tail_inspect(a->inputs.tail).missing;
    if (missing && !a->settings->once)
        notice_warn("%s: no such file yet. It will be read from its start when it appears",
                    missing);
}

static bool check_once(const agent *a, error *err)
{
    const char *endless = inputs_endless(&a->inputs);
    const char *missing = tail_inspect(a->inputs.tail).missing;
    if (endless)
        return error_usage(err, "--once: %s has no end. Give files or standard input", endless);
    return !missing || error_set(err, "%s: no such file. Check the path", missing);
}

bool agent_open(agent *a, uv_loop_t *loop, agent_settings *settings, error *err)
{
    a->loop = loop;
    a->settings = settings;
    a->intake = (intake){.add_replayable = add_replayable,
                         .add_journaled = add_journaled,
                         .checkpoint_now = checkpoint_now,
                         .context = a};
    output *o = output_open(loop, &settings->output, err);
    if (!o)
        return false;
    use_output(a, o);
    if (!use_profile(a, settings, err) ||
        !state_open(&a->state, settings->state_directory, &a->snapshotter, err))
        return false;
    a->shipper.spool = a->state.spool;
    update_intake(a, settings);
    inputs_open(&a->inputs, loop, &a->intake, a->state.inputs);
    if (!inputs_prepare(&a->inputs, &settings->inputs, err)) {
        inputs_abandon(&a->inputs);
        return false;
    }
    inputs_switch(&a->inputs, &settings->inputs);
    if (settings->once && !check_once(a, err))
        return false;
    apply_limits_and_checkpoint(a);
    a->line_at_ms = a->snapshot_at_ms = loop_now_ms();
    http_server *listener;
    if (!prepare_listener(a, settings, &listener, err))
        return false;
    use_listener(a, settings, listener);
    return true;
}

void agent_add_trials(const agent *a, const agent_settings *next, kafka_trial *trial)
{
    const char *target = next->output.target;
    inputs_add_trials(&a->inputs, &next->inputs, trial);
    if (kafka_is_url(target) && strcmp(target, a->settings->output.target) == 0 &&
        !shipper_trouble(&a->shipper))
        kafka_trial_add(trial, target, NULL, &next->kafka);
}

bool agent_reload(agent *a, agent_settings *settings, error *err)
{
    if (a->phase != AGENT_FOLLOWING)
        return error_set(err, "the agent is stopping");
    if (strcmp(settings->state_directory, a->settings->state_directory) != 0)
        return error_usage(err, "state-dir cannot change while the agent runs. Restart it");
    checkpoint_now(a); /* so that a Kafka input can commit before it is replaced */
    /* The stack comes last, since a smaller one cannot be undone. */
    output *o = NULL;
    http_server *listener = NULL;
    if (!prepare_listener(a, settings, &listener, err) ||
        !inputs_prepare(&a->inputs, &settings->inputs, err) ||
        !(o = output_open(a->loop, &settings->output, err)) || !use_profile(a, settings, err)) {
        http_server_close(listener);
        inputs_abandon(&a->inputs);
        if (o)
            o->close(o);
        return false;
    }
    use_listener(a, settings, listener);
    inputs_switch(&a->inputs, &settings->inputs);
    use_output(a, o);
    settings_free(a->settings);
    a->settings = settings;
    apply_limits_and_checkpoint(a);
    return true;
}

void agent_close(agent *a)
{
    http_server_close(a->listener);
    shipper_use(&a->shipper, NULL);
    inputs_close(&a->inputs);
    state_close(&a->state);
    snapshotter_clear(&a->snapshotter);
    buffer_free(&a->batch);
    intake_clear(&a->intake);
    settings_free(a->settings);
}

/* ---- Following ---- */

/* A window normally ends when a later line arrives. This ends it when the log is quiet. */
static void flush_if_idle(agent *a)
{
    uint64_t now = loop_now_ms(), idle_flush_ms = in_ms(a->settings->idle_flush_s);
    int64_t until_us = profiler_pending_until_us(a->snapshotter.profiler);
    if (a->last_counts.lines != a->snapshotter.counts.lines)
        a->line_at_ms = now;
    if (a->last_counts.snapshots != a->snapshotter.counts.snapshots ||
        !profiler_has_pending(a->snapshotter.profiler))
        a->snapshot_at_ms = now;
    a->last_counts = a->snapshotter.counts;
    bool past = until_us && time(NULL) >= until_us / US_PER_S + LATE_LINES_MS / 1000;
    uint64_t idle_ms = now - a->line_at_ms;
    /* The last test is for a log whose only new lines have no timestamp. */
    if (idle_ms >= idle_flush_ms || (past && idle_ms >= LATE_LINES_MS) ||
        now - a->snapshot_at_ms >= in_ms(a->settings->profile.window_s) + idle_flush_ms)
        profiler_flush(a->snapshotter.profiler);
}

static void begin_finishing(agent *a)
{
    a->phase = AGENT_FINISHING;
    a->deadline_ms = loop_now_ms() + in_ms(a->settings->stop_timeout_s);
    tail_scan(a->inputs.tail);
}

static agent_activity follow(agent *a)
{
    bool more = read_inputs(a);
    if (!more && !inputs_have_open_stream(&a->inputs) &&
        (a->settings->once || !a->inputs.has_files)) {
        begin_finishing(a);
        return AGENT_BUSY;
    }
    if (more)
        a->line_at_ms = a->snapshot_at_ms = loop_now_ms();
    flush_if_idle(a);
    if (is_checkpoint_due(a, more))
        checkpoint_now(a);
    if (a->snapshotter.frames.length > most_frame_bytes(a)) /* the disk is full */
        snapshotter_shrink(&a->snapshotter, most_frame_bytes(a) / 2);
    shipper_poll(&a->shipper);
    a->snapshotter.frame_limit_bytes = a->shipper.output->frame_limit_bytes;
    return more ? AGENT_BUSY : AGENT_IDLE;
}

/* ---- Stopping ---- */

/* Reading may take half of --stop-timeout. The next run reads the rest of a file. */
static agent_activity finish(agent *a)
{
    uint64_t half_ms = in_ms(a->settings->stop_timeout_s) / 2;
    bool more = read_inputs(a);
    if (more && loop_now_ms() + half_ms < a->deadline_ms)
        return AGENT_BUSY;
    if (!more && a->settings->once)
        tail_report_losses(a->inputs.tail);
    profiler_finish(a->snapshotter.profiler);
    checkpoint_now(a);
    inputs_close(&a->inputs);
    a->phase = AGENT_DELIVERING;
    if (a->deadline_ms && a->deadline_ms < loop_now_ms() + half_ms)
        a->deadline_ms = loop_now_ms() + half_ms;
    shipper_retry_now(&a->shipper);
    a->counts_at_finish = a->shipper.counts;
    return AGENT_BUSY;
}

/* After a signal it gives up at the first failed delivery. A run that ended by itself keeps
 * delivering for as long as it makes progress. */
static agent_activity deliver(agent *a)
{
    shipper_poll(&a->shipper);
    const shipper_counts *counts = &a->shipper.counts;
    if (!a->signalled && counts->delivered_bytes != a->counts_at_finish.delivered_bytes) {
        a->counts_at_finish = *counts;
        a->deadline_ms = loop_now_ms() + in_ms(a->settings->stop_timeout_s);
    }
    bool gives_up = a->signalled && counts->failures != a->counts_at_finish.failures;
    if (spool_inspect(a->state.spool).segments && !gives_up && loop_now_ms() < a->deadline_ms)
        return AGENT_IDLE;
    return AGENT_DONE;
}

agent_activity agent_step(agent *a)
{
    return a->phase == AGENT_FOLLOWING   ? follow(a)
           : a->phase == AGENT_FINISHING ? finish(a)
                                         : deliver(a);
}

void agent_stop(agent *a)
{
    if (a->signalled)
        a->deadline_ms = 0;
    else if (a->phase == AGENT_FOLLOWING)
        begin_finishing(a);
    a->signalled = true;
}

bool agent_succeeded(const agent *a, error *err)
{
    if (a->checkpoints.failure.kind)
        return error_set(err, "%s. The next run reads again from the last checkpoint",
                         a->checkpoints.failure.text);
    spool_state left = spool_inspect(a->state.spool);
    if (left.segments) {
        const char *trouble = shipper_trouble(&a->shipper);
        error_set(err, "%s of snapshots were not delivered, and wait in %s for the next run%s%s",
                  units_bytes(left.bytes).text, a->state.directory, trouble ? ": " : "",
                  trouble ? trouble : "");
        if (!a->signalled)
            return false;
        notice_warn("%s", err->text);
    }
    if (a->signalled)
        return true;
    if (a->intake.unreadable.kind)
        return error_set(err, "%s", a->intake.unreadable.text);
    return (!left.refusals && !a->intake.losses[LOSS_FILE]) ||
           error_set(err, "the count may be short, for the reasons above");
}
