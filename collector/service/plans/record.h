/* One run of one planner, as it is stored, served and sent. docs/plans.md lists its fields. */
#pragma once

#include "collector/service/plans/planner.h"
#include "collector/store/state/plans.h"

typedef enum { PLANS_PUT_FORWARD, PLANS_HELD, PLANS_FAILED, PLANS_OUTCOMES } plans_outcome;
extern const char *const plans_outcome_names[PLANS_OUTCOMES];

typedef struct {
    const plans_planner *planner;
    const plans_config *config;
    const json_t *triggers;
    int64_t id;
    double now_s, history_s, margin;
} plans_order;

typedef struct {
    plans_outcome outcome;
    json_t *summary; /* all but the large fields */
    json_t *message; /* to send, if it is put forward: the whole, unless that is too long */
    char *text;      /* the whole */
    double duration_s;
} plans_record;

/* Plans, and decides whether to put the plan forward. A planner's failure is a record too. */
plans_record plans_record_make(const plans_order *order, store *reader);
void plans_record_clear(plans_record *r);

/* Then drops the planner's oldest past `keep`, but never the standing plan. */
void plans_record_store(store *db, const plans_order *order, const plans_record *r, int64_t keep);

/* Whether that record was made with this config. */
bool plans_made_with(store *db, int64_t id, const json_t *described);

/* A new reference to a stored record, or NULL. */
json_t *plans_record_read(store *db, int64_t id);
