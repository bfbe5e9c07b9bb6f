/* One run of one planner, as it is stored, served and sent. docs/plans.md lists its fields. */
#pragma once

#include "collector/service/plans/planner.h"

typedef enum { PLANS_PUT_FORWARD, PLANS_HELD, PLANS_FAILED, PLANS_OUTCOMES } plans_outcome;
extern const char *const plans_outcome_names[PLANS_OUTCOMES];

typedef struct {
    const plans_planner *planner;
    const void *config;
    const json_t *described; /* by its configure() */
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

/* ---- The table. A failure sticks in `db`, as sql.h says. ---- */

extern const char *const plans_migrations[];

/* Then drops the planner's oldest past `keep`, but never the standing plan. */
void plans_record_store(sql *db, const plans_order *order, const plans_record *r, int64_t keep);

int64_t plans_next_id(sql *db);
/* Each is 0 if there is none. */
int64_t plans_latest_id(sql *db, const char *planner);
int64_t plans_standing_id(sql *db, const char *planner);
/* Whether that record was made with this config. */
bool plans_made_with(sql *db, int64_t id, const json_t *described);

/* Appends the record's JSON, or is false. */
bool plans_read_text(sql *db, int64_t id, buffer *out);
/* NULL if there is no such record. */
json_t *plans_read_summary(sql *db, int64_t id);
/* The summaries of a planner's records with ids below `before`, the newest first. */
json_t *plans_read_history(sql *db, const char *planner, int64_t before, int64_t limit);
