/* The planners' runs, and the loads that they planned for. The store does not read their JSON. */
#pragma once

#include <jansson.h>

#include "collector/store/store.h"

typedef struct {
    int64_t id;
    const char *planner;
    bool put_forward;
    int64_t config_hash;
    const char *summary, *record;
} store_plan;

/* Then drops the planner's oldest runs past `keep`, but never its standing plan. */
void store_add_plan(store *s, const store_plan *plan, int64_t keep);

/* The id of a planner's last run, or with NULL of any planner's; 0 if there is none. */
int64_t store_latest_plan(store *s, const char *planner);
/* The same for the last run that was put forward. */
int64_t store_standing_plan(store *s, const char *planner);
int64_t store_plan_config_hash(store *s, int64_t id);
/* Appends the record, or is false. */
bool store_read_plan(store *s, int64_t id, buffer *out);
/* The summaries of a planner's runs with ids below `before`, the newest first. A new reference. */
json_t *store_plan_summaries(store *s, const char *planner, int64_t before, int64_t limit);

void store_save_planned_loads(store *s, const char *pop, const char *loads);
/* An object with what was last saved for each POP. A new reference. */
json_t *store_planned_loads(store *s);
