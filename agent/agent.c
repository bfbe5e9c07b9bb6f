#include "agent/agent.h"

#include <string.h>
#include <time.h>

#include "core/base/units.h"
#include "core/net/loop.h"

enum {
    READ_SLICE_MS = 50,
    CATCH_UP_CHECKPOINT_MS = 3000,
    REST_PER_CHECKPOINT = 20, /* times as long as it took, so a slow disk gets at most 5% */
    LONGEST_REST_MS = 10000,
    RETRY_CHECKPOINT_MS = 1000,
    LATE_LINES_MS = 2000, /* that a window is given after its end, by the wall clock */
    MOST_FRAME_BYTES = 8 << 20,
    MOST_JOURNAL_BYTES = 64 << 20,
    MOST_GATHERED_BYTES = 1 << 20,
};

static uint64_t in_ms(double seconds)
{
    return (uint64_t)(1000 * seconds);
}

/* ---- Taking records ---- */

static void add_replayable(void *context, const request *requests, size_t count)
{
    ledger_add_requests(&((agent *)context)->ledger, requests, count);
}

static void take_gathered(agent *a)
{
    if (a->gathered.length)
        ledger_add_requests(&a->ledger, (const request *)a->gathered.data,
                            a->gathered.length / sizeof(request));
    a->gathered.length = 0;
}

/* A pipe or a socket gives a few lines at a time. The stack is cheaper to run on many at once, as
 * it falls out of the processor's cache in between. */
static void take_fleeting(void *context, const request *requests, size_t count)
{
    agent *a = context;
    journal_append(a->state.journal, a->ledger.classes, requests, count);
    buffer_append(&a->gathered, requests, count * sizeof *requests);
    if (a->gathered.length >= MOST_GATHERED_BYTES)
        take_gathered(a);
}

static bool read_inputs(agent *a)
{
    bool more = inputs_read(&a->inputs, READ_SLICE_MS);
    take_gathered(a);
    return more;
}

/* ---- Checkpoints ---- */

static void checkpoint_now(void *context)
{
    agent *a = context;
    take_gathered(a);
    uint64_t began_ns = uv_hrtime();
    bool failed_before = a->checkpoints.failure.kind;
    error err;
    bool ok = state_commit(&a->state, &a->ledger, inputs_save(&a->inputs), &err);
    a->checkpoints.took_s = 1e-9 * (double)(uv_hrtime() - began_ns);
    uint64_t rest_ms = REST_PER_CHECKPOINT * in_ms(a->checkpoints.took_s);
    a->checkpoints.rest_until_ms =
        loop_now_ms() + (rest_ms < LONGEST_REST_MS ? rest_ms : LONGEST_REST_MS);
    if (!ok) {
        a->checkpoints.rest_until_ms += RETRY_CHECKPOINT_MS;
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
    a->checkpoints.lines = a->ledger.counts.lines;
    a->checkpoints.at_ms = loop_now_ms();
    a->checkpoints.count++;
    a->intake.wants_checkpoint = false;
    inputs_committed(&a->inputs);
}

/* Of snapshots that wait in memory for a checkpoint. */
static size_t most_frame_bytes(const agent *a)
{
    double cap_bytes = a->settings->spool_cap_bytes;
    return cap_bytes < MOST_FRAME_BYTES ? (size_t)cap_bytes : MOST_FRAME_BYTES;
}

/* While it catches up, one checkpoint serves many windows. */
static bool is_checkpoint_due(const agent *a, bool catching_up)
{
    bool failing = a->checkpoints.failure.kind;
    if (!failing && (a->ledger.frames.length > most_frame_bytes(a) ||
                     journal_bytes(a->state.journal) > MOST_JOURNAL_BYTES))
        return true;
    uint64_t age_ms = loop_now_ms() - a->checkpoints.at_ms;
    bool wanted = a->ledger.frames.length || a->intake.wants_checkpoint;
    return loop_now_ms() >= a->checkpoints.rest_until_ms &&
           (failing || (wanted && (!catching_up || age_ms >= CATCH_UP_CHECKPOINT_MS)) ||
            (a->ledger.counts.lines != a->checkpoints.lines &&
             age_ms >= in_ms(a->settings->checkpoint_every_s)));
}

/* ---- Starting and reloading ---- */

static void renew_intake(agent *a, const agent_settings *s)
{
    a->intake.model = s->parser;
    a->intake.classes = a->ledger.classes;
    a->intake.generation++;
}

static bool use_profile(agent *a, const agent_settings *s, error *err)
{
    if (!ledger_configure(&a->ledger, &s->profile, (size_t)s->log.max_classes, err))
        return false;
    renew_intake(a, s);
    return true;
}

static void use_output(agent *a, output *o)
{
    shipper_use(&a->shipper, o);
    a->ledger.frame_limit_bytes = o->frame_limit_bytes;
}

/* Several agents on one host should not fail over a port that nobody asked for. */
static bool use_listener(agent *a, const agent_settings *s, error *err)
{
    if (!settings_listen(s)) {
        http_server_close(a->listener);
        a->listener = NULL;
        return true;
    }
    if (a->listener)
        return http_server_reload(a->listener, &s->listener, err);
    a->listener = http_server_open(a->loop, &s->listener, err);
    if (a->listener) {
        http_server_route(a->listener, agent_routes, a);
        notice_info("serving /metrics and /healthz at %s", http_server_url(a->listener));
    } else if (!options_given(s->options, "listen")) {
        notice_warn("%s. The agent runs without /metrics and /healthz", err->text);
        return true;
    }
    return a->listener;
}

static void settle(agent *a)
{
    spool_set_limits(a->state.spool, a->settings->spool_cap_bytes, a->ledger.frame_limit_bytes);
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
    a->intake = (intake){.take = add_replayable,
                         .take_fleeting = take_fleeting,
                         .checkpoint_now = checkpoint_now,
                         .context = a};
    output *o = output_open(loop, &settings->output, err);
    if (!o)
        return false;
    use_output(a, o);
    if (!use_profile(a, settings, err) ||
        !state_open(&a->state, settings->state_directory, &a->ledger, err))
        return false;
    a->shipper.spool = a->state.spool;
    renew_intake(a, settings);
    inputs_open(&a->inputs, loop, &a->intake, a->state.inputs);
    if (!inputs_configure(&a->inputs, &settings->inputs, err) ||
        (settings->once && !check_once(a, err)))
        return false;
    settle(a);
    a->line_at_ms = a->snapshot_at_ms = loop_now_ms();
    return use_listener(a, settings, err);
}

bool agent_reload(agent *a, agent_settings *settings, error *err)
{
    if (a->phase != AGENT_FOLLOWING)
        return error_set(err, "the agent is stopping");
    if (strcmp(settings->state_directory, a->settings->state_directory) != 0)
        return error_usage(err, "state-dir cannot change while the agent runs. Restart it");
    output *o = output_open(a->loop, &settings->output, err);
    if (!o)
        return false;
    checkpoint_now(a); /* so that a Kafka input can commit before it is replaced */
    if (!use_profile(a, settings, err) || !use_listener(a, settings, err) ||
        !inputs_configure(&a->inputs, &settings->inputs, err)) {
        error ignored; /* these settings have worked before */
        use_profile(a, a->settings, &ignored);
        use_listener(a, a->settings, &ignored);
        o->close(o);
        return false;
    }
    use_output(a, o);
    settings_free(a->settings);
    a->settings = settings;
    settle(a);
    return true;
}

void agent_close(agent *a)
{
    http_server_close(a->listener);
    shipper_use(&a->shipper, NULL);
    inputs_close(&a->inputs);
    state_close(&a->state);
    ledger_clear(&a->ledger);
    buffer_free(&a->gathered);
    intake_clear(&a->intake);
    settings_free(a->settings);
}

/* ---- Following ---- */

/* Only a later line ends a window, and a quiet log has none. */
static void flush_if_idle(agent *a)
{
    uint64_t now = loop_now_ms(), patience_ms = in_ms(a->settings->idle_flush_s);
    int64_t until_us = profiler_pending_until_us(a->ledger.profiler);
    if (a->noted.lines != a->ledger.counts.lines)
        a->line_at_ms = now;
    if (a->noted.snapshots != a->ledger.counts.snapshots || !until_us)
        a->snapshot_at_ms = now;
    a->noted = a->ledger.counts;
    bool past = time(NULL) >= until_us / US_PER_S + LATE_LINES_MS / 1000;
    uint64_t idle_ms = now - a->line_at_ms;
    /* The last test is for a trickle of lines that have no time. */
    if (idle_ms >= patience_ms || (past && idle_ms >= LATE_LINES_MS) ||
        now - a->snapshot_at_ms >= in_ms(a->settings->profile.window_s) + patience_ms)
        profiler_flush(a->ledger.profiler);
}

static void begin_finishing(agent *a)
{
    a->phase = AGENT_FINISHING;
    a->deadline_ms = loop_now_ms() + in_ms(a->settings->stop_timeout_s);
    tail_scan(a->inputs.tail);
}

static agent_pace follow(agent *a)
{
    bool more = read_inputs(a);
    if (!more && !inputs_are_flowing(&a->inputs) && (a->settings->once || !a->inputs.has_files)) {
        begin_finishing(a);
        return AGENT_BUSY;
    }
    if (more)
        a->line_at_ms = a->snapshot_at_ms = loop_now_ms();
    flush_if_idle(a);
    if (is_checkpoint_due(a, more))
        checkpoint_now(a);
    if (a->ledger.frames.length > most_frame_bytes(a)) /* the disk is full */
        ledger_shrink(&a->ledger, most_frame_bytes(a) / 2);
    shipper_poll(&a->shipper);
    return more ? AGENT_BUSY : AGENT_IDLE;
}

/* ---- Stopping ---- */

/* Half of the time that is left may go to reading. The rest of a file will keep. */
static agent_pace finish(agent *a)
{
    uint64_t half_ms = in_ms(a->settings->stop_timeout_s) / 2;
    bool more = read_inputs(a);
    if (more && loop_now_ms() + half_ms < a->deadline_ms)
        return AGENT_BUSY;
    if (!more && a->settings->once)
        tail_conclude(a->inputs.tail);
    profiler_finish(a->ledger.profiler);
    checkpoint_now(a);
    inputs_close(&a->inputs);
    a->phase = AGENT_DELIVERING;
    if (a->deadline_ms && a->deadline_ms < loop_now_ms() + half_ms)
        a->deadline_ms = loop_now_ms() + half_ms;
    shipper_hurry(&a->shipper);
    a->at_finish = a->shipper.counts;
    return AGENT_BUSY;
}

/* After a signal one failure is enough. A run that ended by itself waits while it makes progress.
 */
static agent_pace deliver(agent *a)
{
    shipper_poll(&a->shipper);
    const shipper_counts *counts = &a->shipper.counts;
    if (!a->told_to_stop && counts->delivered_bytes != a->at_finish.delivered_bytes) {
        a->at_finish = *counts;
        a->deadline_ms = loop_now_ms() + in_ms(a->settings->stop_timeout_s);
    }
    bool hopeless = a->told_to_stop && counts->failures != a->at_finish.failures;
    if (spool_inspect(a->state.spool).segments && !hopeless && loop_now_ms() < a->deadline_ms)
        return AGENT_IDLE;
    return AGENT_DONE;
}

agent_pace agent_step(agent *a)
{
    return a->phase == AGENT_FOLLOWING   ? follow(a)
           : a->phase == AGENT_FINISHING ? finish(a)
                                         : deliver(a);
}

void agent_stop(agent *a)
{
    if (a->told_to_stop)
        a->deadline_ms = 0;
    else if (a->phase == AGENT_FOLLOWING)
        begin_finishing(a);
    a->told_to_stop = true;
}

bool agent_verdict(const agent *a, error *err)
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
        if (!a->told_to_stop)
            return false;
        notice_warn("%s", err->text);
    }
    if (a->told_to_stop)
        return true;
    if (a->intake.unreadable.kind)
        return error_set(err, "%s", a->intake.unreadable.text);
    return (!left.refusals && !a->intake.losses[LOSS_FILE]) ||
           error_set(err, "the count may be short, for the reasons above");
}
