/* What is kept between runs of `route`: the table in force, the way back, and how far a change in
 * steps has come. */
#pragma once

#include "collector/routing/buckets.h"

/* Zeroed, it is the state before any table. */
typedef struct {
    bucket_table now;
    bucket_table previous; /* as it was before the last change began; may be empty */
    int64_t goal;          /* names the plan of the last change */
    int64_t step, steps;   /* of that change: `step` of `steps` are made */
} rollout;

/* The goal of a return to the previous table. */
enum { ROLLOUT_BACK = -1 };

/* A number that changes with the plan's shares. */
int64_t rollout_goal(const provision_plan *plan);

/* A file that does not exist, or is empty, gives the zeroed state. Free `r` even if this fails. */
bool rollout_read(const char *path, const provision_sites *sites, rollout *r, error *err);
void rollout_print(const rollout *r, const provision_sites *sites, FILE *out);
void rollout_free(rollout *r);

/* Whether a change towards `goal` has begun and has steps left. */
bool rollout_is_under_way(const rollout *r, int64_t goal);

/* Takes over `target`, and makes the next step to it: of the change that is under way, if that has
 * the same goal and `steps`, or else the first of a new one. */
void rollout_step(rollout *r, bucket_table *target, int64_t goal, int64_t steps);
