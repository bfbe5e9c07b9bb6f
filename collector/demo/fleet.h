/* A collector and its agents on this machine, with all their files in one scratch directory. */
#pragma once

#include <jansson.h>

#include "collector/demo/network.h"
#include "core/base/error.h"
#include "core/base/text.h"

typedef struct fleet fleet;

/* Starts the collector. From then on, SIGINT and SIGTERM make the functions below fail or return,
 * so that the caller gets to fleet_free(). */
fleet *fleet_start(const char *listen, error *err);
/* Stops what still runs, and removes the directory. */
void fleet_free(fleet *f);

const char *fleet_url(const fleet *f);

/* Runs an agent for each server of the POP, on a synthetic log, with that --memory. */
bool fleet_run_pop(fleet *f, const network_pop *pop, network_span span, const char *memory,
                   error *err);
/* Runs one agent to the end of its logs. `flags` name them. */
bool fleet_run_agent(fleet *f, const char *pop, const text_list *flags, error *err);

/* Waits until a part of the collector, "upkeep" or "drift", has dealt with all that it has. */
bool fleet_settle(fleet *f, const char *part, error *err);
/* Waits until a planner has run, whatever came of it. */
bool fleet_await_run(fleet *f, const char *planner, error *err);

/* The collector's answer to a GET. */
json_t *fleet_get(fleet *f, const char *path, error *err);

/* Writes a file into the directory, and returns its path, which lasts as long as the fleet. */
const char *fleet_write(fleet *f, const char *name, const char *content, error *err);

/* Gives the collector a new config. */
bool fleet_configure(fleet *f, const char *yaml, error *err);

/* Prints a `cacheprint` command, whose words end in NULL, and runs it. */
bool fleet_show(fleet *f, const char *const *words, error *err);

/* Returns at SIGINT or SIGTERM, and fails if the collector ends first. */
bool fleet_serve(fleet *f, error *err);
