/* Today's assignment, and how far it has come towards the standing provisioning plan. */
#pragma once

#include "collector/query/planning/provision.h"
#include "collector/query/planning/today.h"
#include "collector/service/plans/state.h"

/* The `setup` of the provisioning planner. */
typedef struct {
    provision_setup setup;
    const char *pop;
} plans_provision_config;

/* Starts zeroed. */
typedef struct {
    const char *source; /* "file" or "servers"; NULL if today's assignment is not known */
    today_answer is;    /* its plan names no cluster; the rest is set only by "servers" */
} plans_today;

/* `standing` is that plan's record, or NULL. Clear `today->is` whether or not this fails. */
bool plans_find_today(const plans_provision_config *c, store *reader, const json_t *standing,
                      plans_today *today, notes *messages, error *err);

/* {class, from, to, share}. */
json_t *plans_move_json(const provision_move *m);
