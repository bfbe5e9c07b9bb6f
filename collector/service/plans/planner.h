/* A planner as the collector runs it: on the store's traffic, and against the standing plan, which
 * is the last one that was put forward. */
#pragma once

#include "collector/store/store.h"
#include "core/base/json.h"
#include "core/base/notes.h"

/* A planner's section of the config, once it is read. It is zeroed if there is no such section. */
typedef struct {
    option_set *options;
    void *setup;       /* the planner's own */
    json_t *described; /* its settings and tables, for the record */
    notes messages;    /* on how its tables were read; every record repeats the warnings */
} plans_config;

typedef struct plans_attempt plans_attempt;

typedef struct {
    const char *name;
    const char *measure; /* the name of its value, with the unit */
    size_t setup_bytes;
    /* Both are bound to the setup, which starts with the settings of the planner's command. */
    const option_spec *own_options, *command_options;
    const char *on_by_default; /* a flag that the command has off; or NULL */
    /* Reads the tables that the options name, and adds them to `described`. */
    bool (*read_tables)(plans_config *c, const config_node *section, error *err);
    void (*clear)(void *setup);
    bool (*plan)(const void *setup, plans_attempt *a, error *err);
} plans_planner;

enum { PLANS_PROVISION, PLANS_PLACE, PLANS_PLANNERS };
extern const plans_planner plans_provision, plans_place;
extern const plans_planner *const plans_planners[PLANS_PLANNERS];

/* Clear the config whether or not this fails. */
bool plans_config_read(const plans_planner *planner, const config_node *section, plans_config *c,
                       error *err);
void plans_config_clear(const plans_planner *planner, plans_config *c);
