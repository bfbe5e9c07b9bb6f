/* What the sizing commands share: a call's sources read into demands, the file of prices, and the
 * warning that a log is too short.
 *
 * Depths are exact, request by request, when the sources are logs, unmixed, whose objects fit in
 * --memory or --exact is given. Otherwise they are those of the snapshots. */
#pragma once

#include "collector/commands/command.h"
#include "collector/plan/size/ranking.h"
#include "collector/plan/size/tariff.h"
#include "collector/plan/size/tiers.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"

typedef struct {
    rank_rules rules;    /* but for LRU in bytes, these need exact depths */
    bool alone;          /* each class in a cache of its own is wanted too */
    bool for_tiers;      /* so are `groups` and `log` */
    const tariff *hours; /* its hours' factors weigh `timed`; may be NULL */
    FILE *each;          /* gets each request's depth as CSV; may be NULL */
    subject_needs needs;
} survey_plan;

typedef struct {
    demand shared, alone;
    demand timed;   /* empty unless the plan's tariff goes by the hour */
    double seconds; /* that the traffic stands for */
    bool from_logs; /* the sources are logs, and all of their selected requests count */
    bool exact;
    rank_rules rules;
    rank_totals ranked; /* if exact */
    rank_group *groups; /* exact, or else estimated from the samples */
    size_t group_count;
    dealt_log log; /* empty unless the sources are logs whose requests fit in memory */
    curve *curve;  /* the snapshots' LRU cache in bytes, whatever the plan */
    const subject *subject;
    feed *feed; /* stays open, for a second reading */
} survey;

/* Fails if there is no request. `out` may be NULL. Free the survey either way. */
bool survey_take(const subject *about, const survey_plan *plan, survey *s, report *out, error *err);
void survey_free(survey *s);

/* The snapshots' point for a class of `shared`. NAN for its age and occupancy if that is not LRU.
 */
curve_point survey_point(const survey *s, size_t class_index, double cache_bytes);

/* Warns if the sources are too short to tell what a cache of this size does, and sets the field
 * `too_short`. */
void survey_warn_if_short(const survey *s, double cache_bytes, report *out);

/* Loads --costs FILE into the call's options, under the flags. `*file` is NULL if `path` is. */
bool survey_load_costs(const command_call *call, const char *path, config_node **file, error *err);

/* Money for a sentence. */
units_text survey_usd(double usd);
