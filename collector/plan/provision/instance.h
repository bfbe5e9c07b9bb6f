/* A request turned into a problem, and the conversions between names and the problem's indexes. */
#pragma once

#include "collector/plan/provision/solve/solvers.h"

/* Each class's load, and how much of it is in hot objects, as [hour * class_count + class]. */
typedef struct {
    double *bps, *concentration;
    size_t hour_count;
} prov_demand;

typedef struct {
    const provision_request *request;
    prov_problem *problem;
    prov_model *fine, *blend, *partitions;
    prov_demand hourly;        /* of the busiest hours, the busiest first */
    prov_demand mean;          /* as one hour */
    const prov_demand *fitted; /* the one of those that the problem must fit */
    double peak_start_s;
} prov_instance;

/* ---- instance.c ---- */

/* It borrows the request. */
prov_instance *prov_instance_new(const provision_request *request, notes *messages, error *err);
void prov_instance_free(prov_instance *in);

/* Makes the problem fit one of the instance's two demands. */
void prov_instance_fit(prov_instance *in, const prov_demand *demand);

/* Only the sites: a problem with that many classes, whose loads are zero. */
prov_problem *prov_problem_on_sites(const provision_sites *sites, size_t class_count);

/* A named plan's shares. A cluster's share is divided by its servers' capacities, and what names no
 * known class or site is left out. */
double *prov_shares_of_plan(const prov_instance *in, const provision_plan *plan);
/* A copy in which what has no site is spread evenly. */
double *prov_shares_completed(const prov_problem *p, const double *shares);
/* Rounds to millionths that add up. */
void prov_shares_round(const prov_problem *p, double *shares);
/* Sorted by class. */
provision_plan prov_plan_of_shares(const prov_problem *p, const double *shares);

/* The class's index, or class_count. */
size_t prov_find_class(const prov_problem *p, const char *name);
/* Whether `name` is the class's own, or that of the class of which it is a subclass. */
bool prov_class_is_in(const prov_class *c, const char *name);
/* Whether `name` is the site's or its cluster's. */
bool prov_site_is_in(const prov_site *site, const char *name);

/* ---- rules.c ---- */

/* Applies the settings' redundancy, miss rates, pins and bans. A rule for an unknown class is an
 * error, or only a warning if `classes_may_be_absent`. */
bool prov_apply_rules(prov_problem *p, const provision_settings *settings,
                      bool classes_may_be_absent, notes *messages, error *err);

/* ---- diagnose.c ---- */

/* Fails, with the cure, if a quick test shows that a rule cannot be kept. The tests are exact for
 * all rules but redundancy and miss rates. */
bool prov_check_possible(const prov_instance *in, error *err);

/* Says which rule the closest solution breaks, and what would cure that. Always false. */
bool prov_explain_failure(const prov_instance *in, const prov_solution *closest, error *err);

/* What a score's broken rule is, as a clause. */
void prov_describe_breach(const prov_problem *p, const prov_score *score, char *text, size_t bytes);

/* ---- failures.c ---- */

/* Lists each cluster's failure and then each site's, in a result that has its load and score. */
void prov_add_failures(const prov_problem *p, const double *shares, provision_result *r);
