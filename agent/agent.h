/* The running agent: inputs → snapshotter → state directory → shipper, driven by one timer. */
#pragma once

#include "agent/settings.h"
#include "agent/ship/shipper.h"
#include "agent/state/state.h"

typedef enum { AGENT_FOLLOWING, AGENT_FINISHING, AGENT_DELIVERING } agent_phase;

typedef struct {
    uv_loop_t *loop;
    agent_settings *settings;
    intake intake;
    inputs inputs;
    snapshotter snapshotter;
    buffer batch; /* records that are in the journal, and not yet in the snapshotter */
    state state;
    shipper shipper;
    http_server *listener; /* may be NULL */

    agent_phase phase;
    bool signalled;
    uint64_t deadline_ms; /* of AGENT_FINISHING and AGENT_DELIVERING */
    shipper_counts counts_at_finish;

    /* For the idle flush: when the count of lines, and of snapshots, last changed. */
    snapshotter_counts last_counts;
    uint64_t line_at_ms, snapshot_at_ms;

    struct {
        uint64_t lines; /* that the last one covers */
        uint64_t at_ms, not_before_ms;
        uint64_t count, failures;
        double took_s;
        error failure; /* of the last attempt, or ERROR_NONE */
        notice_limit failure_limit;
    } checkpoints;
    uint64_t reloads, failed_reloads;
    bool last_reload_failed;
} agent;

/* Takes ownership of checked settings. The positions of the logs are on disk when it returns. `a`
 * starts zeroed and must not move. Even after a failure, call agent_close(). */
bool agent_open(agent *a, uv_loop_t *loop, agent_settings *settings, error *err);
/* Run the loop once more afterwards. */
void agent_close(agent *a);

/* Adds each Kafka client that works now, and that `next` would replace. */
void agent_add_trials(const agent *a, const agent_settings *next, kafka_trial *trial);

/* Takes ownership of checked settings. On failure the caller keeps them, and nothing has changed.
 */
bool agent_reload(agent *a, agent_settings *settings, error *err);

typedef enum { AGENT_IDLE, AGENT_BUSY, AGENT_DONE } agent_activity;

/* Does a slice of work. Call it several times a second, and again at once if it is busy. */
agent_activity agent_step(agent *a);

/* Makes the next steps read what is left, snapshot the open window, and deliver. A second call ends
 * the wait for delivery. */
void agent_stop(agent *a);

/* Once it is done: whether the run was a success. */
bool agent_succeeded(const agent *a, error *err);

/* GET /metrics and GET /healthz. Their context is the agent. */
extern const http_route agent_routes[];
