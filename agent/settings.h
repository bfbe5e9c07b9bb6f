/* The agent's flags and config file. */
#pragma once

#include "agent/input/inputs.h"
#include "agent/ship/output.h"
#include "core/model/profiler.h"
#include "core/net/http_server.h"

/* For --help and the manual. */
#define SETTINGS_USAGE "--input LOG --output URL_OR_DIR --state-dir DIR"
#define SETTINGS_SUMMARY \
    "Follow a cache server's access log, and ship a snapshot of each window's traffic."

typedef struct {
    option_set *options;
    const char *config, *state_directory;
    bool check, missing_ok, once, version;
    double spool_cap_bytes, checkpoint_every_s, idle_flush_s, stop_timeout_s, overdue_after_s;
    inputs_settings inputs;
    output_settings output;
    log_settings log;
    profile_settings profile;
    kafka_settings kafka;
    http_server_settings listener;
    log_parser *parser; /* made by settings_check(), and copied for each input */
} agent_settings;

/* The defaults, with their options for help to list. */
agent_settings *settings_new(void);
void settings_free(agent_settings *s);

/* Reads the flags, and the config file that they name. */
bool settings_read(agent_settings *s, int count, char *const *arguments, error *err);

/* Checks all that can be checked without starting. It changes nothing on disk. */
bool settings_check(agent_settings *s, error *err);

/* Whether to serve /metrics and /healthz. */
bool settings_listen(const agent_settings *s);
