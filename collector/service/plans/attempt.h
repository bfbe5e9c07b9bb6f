/* What a planner is given for one run, and what it gives back. */
#pragma once

#include "collector/query/planning/loads.h"
#include "collector/report/report.h"
#include "collector/service/plans/planner.h"

struct plans_attempt {
    subject subject;        /* the store, and the span of time to plan on */
    const json_t *standing; /* its `assignment`, or NULL if there is none yet */
    double margin;
    const json_t *standing_record; /* the whole of the standing plan's, or NULL */

    /* The planner fills the rest, and the caller frees it. */
    report *out;
    class_loads loads;
    json_t *today;                /* the assignment that the plan started from, if it used one */
    const char *today_source;     /* where that came from; static */
    json_t *previous_buckets;     /* the standing plan's table, from which the new one was made */
    json_t *buckets;              /* a provisioning plan's table for routing */
    json_t *assignment;           /* the plan, in a form with a version */
    json_t *changes;              /* from the standing plan */
    double value, standing_value; /* by the planner's measure, both on this traffic */
    double gain;                  /* as a share of the standing value */
    char broken[600];             /* why the standing plan is no longer valid; else empty */
};
