/* A planner as the collector runs it: on the store's traffic, and against the standing plan, which
 * is the last one that was put forward. */
#pragma once

#include "collector/report/report.h"
#include "collector/source/source.h"
#include "collector/store/store.h"

typedef struct {
    store *reader;
    selection span;
    const json_t *standing; /* its `assignment`, or NULL if there is none yet */
    double margin;

    /* The planner fills the rest, and the caller frees it. */
    report *out;
    json_t *loads;                /* see plans_read_traffic() */
    json_t *today;                /* the assignment that the plan started from, if it used one */
    json_t *assignment;           /* the plan, in a form with a version */
    json_t *changes;              /* from the standing plan */
    double value, standing_value; /* by the planner's measure, both on this traffic */
    double gain;                  /* as a share of the standing value */
    char broken[600];             /* why the standing plan must go whatever the gain; else empty */
} plans_attempt;

typedef struct {
    const char *name;
    const char *measure; /* the name of its value, with the unit */
    /* Reads its section of the config. Into `described` go the tables that it read, by name. */
    void *(*configure)(const config_node *section, json_t *described, error *err);
    void (*clear)(void *config);
    bool (*plan)(const void *config, plans_attempt *a, error *err);
} plans_planner;

enum { PLANS_PLANNERS = 2 };
extern const plans_planner plans_provision, plans_place;
extern const plans_planner *const plans_planners[PLANS_PLANNERS];

/* Hands over the merged windows of the attempt's span, for one POP or, if that is NULL, for all as
 * one. Appends {pop, class, load_bps, seconds} to `loads` for each class that it saw. */
bool plans_read_traffic(plans_attempt *a, const char *pop, source_window_fn *on_window,
                        void *context, error *err);

/* Fills `set` from a section, and describes each of its options in `described`. */
bool plans_load_section(option_set *set, const config_node *section, json_t *described, error *err);

/* Fails if the attempt has read no traffic. */
bool plans_check_traffic(const plans_attempt *a, error *err);
