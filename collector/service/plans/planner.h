/* A planner as the collector runs it: on the store's traffic, and against the standing plan, which
 * is the last one that was put forward. */
#pragma once

#include "collector/store/store.h"
#include "core/base/json.h"

typedef struct plans_attempt plans_attempt;

typedef struct {
    const char *name;
    const char *measure; /* the name of its value, with the unit */
    /* Reads its section of the config. It adds the tables that it read to `described`, by name. */
    void *(*configure)(const config_node *section, json_t *described, error *err);
    void (*clear)(void *config);
    bool (*plan)(const void *config, plans_attempt *a, error *err);
} plans_planner;

enum { PLANS_PLANNERS = 2 };
extern const plans_planner plans_provision, plans_place;
extern const plans_planner *const plans_planners[PLANS_PLANNERS];

/* Fills `set` from a section, and describes each of its options in `described`. */
bool plans_load_section(option_set *set, const config_node *section, json_t *described, error *err);
