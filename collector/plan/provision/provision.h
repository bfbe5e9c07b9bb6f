/* Which share of each traffic class each site should serve, so that the least traffic misses
 * (Sundarrajan et al., USENIX ATC 2020). This header is all that a caller needs; problem.h leads
 * into the solvers. Calls share no state, so several threads may plan at once. */
#pragma once

#include "collector/report/report.h"
#include "core/base/options/options.h"
#include "core/descriptor/snapshot.h"

enum {
    PROVISION_MAX_CLASSES = 2000,
    PROVISION_MAX_SITES = 1000,
    PROVISION_MAX_PAIRS = 250000, /* classes times sites */
};

typedef enum {
    PROVISION_BEST,
    PROVISION_LOCAL,
    PROVISION_BASELINE,
    PROVISION_MILP
} provision_method;
typedef enum { PROVISION_BY_HASH, PROVISION_BY_USERS } provision_split;

typedef struct {
    int method, split;
    int64_t seed, restarts;
    double step, time_limit_s;
    bool partitioned, peak;
    text_list redundancy, max_miss_rate, pins, forbids;
    double min_share, max_utilization, max_move, payback_s;
} provision_settings;

/* It names no file: the sites and today's plan come to a request as data. */
extern const option_spec provision_options[];

/* ---- Sites ---- */

typedef struct {
    char *name;
    char *parent; /* its cluster, or NULL */
    double cache_bytes, capacity_bps;
} provision_site;

/* The sites that serve traffic. A row that is another's parent is not among them. */
typedef struct {
    provision_site *items;
    size_t count;
    text_list warnings; /* on how the table was read */
} provision_sites;

/* Reads `site,cache_bytes,capacity_bps[,parent]`. */
provision_sites *provision_sites_read(const char *path, error *err);
/* `node` is such a file's path, or a list of maps with those keys. */
provision_sites *provision_sites_from_config(const config_node *node, error *err);
json_t *provision_sites_json(const provision_sites *sites);
void provision_sites_free(provision_sites *sites);

/* ---- Traffic ---- */

typedef struct provision_traffic provision_traffic;

provision_traffic *provision_traffic_new(void);
void provision_traffic_free(provision_traffic *traffic);

/* A source_window_fn whose context is the traffic. Windows come in time order, and memory does not
 * grow with their number. */
bool provision_traffic_add(void *traffic, const snapshot *window, error *err);

/* ---- Plans ---- */

typedef struct {
    char *class_name, *site;
    double share;
} provision_share;

/* Names its classes and sites, so it outlives the traffic and the sites that it was made for. */
typedef struct {
    provision_share *items;
    size_t count;
    text_list warnings; /* on how its file was read */
} provision_plan;

void provision_plan_free(provision_plan *plan);

/* Reads `class,site,share`. Each site must be among `sites`, or be a cluster of them. */
provision_plan *provision_plan_read(const char *path, const provision_sites *sites, error *err);

/* The stored form: {"version": 1, "shares": [{"class", "site", "share"}]}. */
json_t *provision_plan_json(const provision_plan *plan);
provision_plan *provision_plan_from_json(const json_t *json, error *err);

/* The strings are the plans' own. `from` is NULL for a share that had no site. */
typedef struct {
    const char *class_name, *from, *to;
    double share;
} provision_move;

/* The least that must move to turn one plan into the other. The caller frees the array. */
provision_move *provision_plan_moves(const provision_plan *from, const provision_plan *to,
                                     size_t *count);

/* ---- Planning ---- */

typedef struct {
    const provision_settings *settings;
    const provision_sites *sites;
    const provision_traffic *traffic;
    /* What is in force, or NULL. With it, moves cost their refill and `max_move` limits them. */
    const provision_plan *today;
    /* A rule for a class that has no traffic is a warning instead of an error. */
    bool classes_may_be_absent;
    /* provision_judge() takes a plan to be feasible if it passes a limit on load, moves or misses
     * by no more than this share. */
    double slack;
    /* Asked now and then, if not NULL. Once it is true the search ends with what it has. */
    bool (*stop)(void *context);
    void *stop_context;
} provision_request;

/* Checks the rules in the settings against the sites, without any traffic. */
bool provision_check(const provision_settings *settings, const provision_sites *sites, error *err);

/* Makes a plan and fills `out`, whose first table is `class,site,share`. If no plan keeps the
 * rules, the error names the rule and its cure. */
provision_plan *provision_solve(const provision_request *request, report *out, error *err);

typedef struct {
    double load_bps, midgress_bps;
    double moved_bps, refill_bytes; /* from the request's `today`; 0 without one */
    bool feasible;
    char broken[512]; /* the first rule that it breaks, in words; else empty */
} provision_verdict;

/* What any plan would do with the request's traffic, by the same model as provision_solve()'s
 * figures. Traffic that the plan gives no site is spread evenly. */
bool provision_judge(const provision_request *request, const provision_plan *plan,
                     provision_verdict *verdict, error *err);

/* Writes the problem as the MILP that PROVISION_MILP solves, in CPLEX LP format. */
bool provision_export(const provision_request *request, const char *path, error *err);
