/* Which share of each traffic class each site should serve, so that the least traffic misses
 * (Sundarrajan et al., USENIX ATC 2020). This header is all that a caller needs; problem.h leads
 * into the solvers. Calls share no state, so several threads may plan at once. */
#pragma once

#include "collector/plan/provision/plan.h"
#include "core/base/options/options.h"
#include "core/descriptor/snapshot.h"

enum { PROVISION_MAX_CLASSES = 2000, PROVISION_MAX_PAIRS = 250000 /* classes times sites */ };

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
    bool partitioned, peak, fit_peak, headroom;
    text_list redundancy, max_miss_rate, pins, forbids;
    double min_share, max_utilization, max_move, payback_s;
} provision_settings;

/* The options for those settings. None names a file. */
extern const option_spec provision_options[];

/* ---- Traffic ---- */

typedef struct provision_traffic provision_traffic;

provision_traffic *provision_traffic_new(void);
void provision_traffic_free(provision_traffic *traffic);

/* A source_window_fn whose context is the traffic. Windows come in time order, and memory does not
 * grow with their number. */
bool provision_traffic_add(void *traffic, const snapshot *window, error *err);

/* ---- Planning ---- */

typedef struct {
    const provision_settings *settings;
    const provision_sites *sites;
    const provision_traffic *traffic;
    /* What is in force, or NULL. With it, moves cost their refill and `max_move` limits them. */
    const provision_plan *today;
    /* A rule for a class that has no traffic is a warning instead of an error. */
    bool classes_may_be_absent;
    /* A plan to score beside the new one, or NULL. It counts as feasible if it exceeds no limit on
     * load, moves or misses by more than the share `slack`. */
    const provision_plan *standing;
    double slack;
    /* If not NULL, the MILP that PROVISION_MILP solves is written here, in CPLEX LP format. */
    const char *lp_path;
    /* Polled during the search, if not NULL. Once it is true, the best plan so far is taken. */
    bool (*stop)(void *context);
    void *stop_context;
} provision_request;

/* Checks the rules in the settings against the sites, without any traffic. */
bool provision_check(const provision_settings *settings, const provision_sites *sites, error *err);

/* What an assignment does with the traffic. Traffic that it gives no site is spread evenly. */
typedef struct {
    double midgress_bps;
    double moved_bps, refill_bytes; /* from the request's `today`; 0 without one */
    bool feasible;
    char broken[512]; /* the first rule that it breaks, as a clause; else empty */
} provision_score;

/* What a share, a class or a site is asked for, misses, and holds in its cache or partition. */
typedef struct {
    double load_bps, load_rps, miss_bps, miss_rps, cached_bytes;
    double hit_bps; /* the load less `miss_bps`, unless a miss fetches more than it sends */
} provision_usage;

typedef struct {
    const char *name;
    provision_usage usage;
    size_t site_count;
    double today_miss_bps; /* NAN without a plan for today */
    double fetch_ratio;    /* the bytes that it fetches for each one that misses */
    double miss_limit_bps; /* INFINITY without a limit */
} provision_class_result;

typedef struct {
    provision_usage usage;
    double peak_bps; /* its load in the hour that loads it most */
    /* What hot objects may add to its load, and to its peak. NAN if the traffic does not tell. */
    double margin_bps, peak_margin_bps;
    double eviction_age_s; /* NAN if it is partitioned */
} provision_site_result;

/* A site's load under another assignment. */
typedef struct {
    double load_bps, peak_bps;
} provision_site_load;

/* What follows if a site or a cluster fails, and the others take its traffic without a new plan. */
typedef struct {
    const char *name;
    double load_bps, classes; /* that it served */
    double sole_classes;      /* that no other site served */
    double unserved_bps, spare_bps, midgress_bps, refill_bytes;
} provision_failure;

/* It borrows the request's settings and sites. */
typedef struct {
    const provision_settings *settings;
    const provision_sites *sites;
    double load_bps, peak_start_s;
    bool fits_peak; /* it was made to fit the busiest hours, and not only the mean */

    provision_plan plan;             /* sorted by class, with each share's loads and margin */
    provision_usage *share_usage;    /* for each of its shares */
    size_t *share_sites;             /* for each of its shares, the index of the site */
    provision_plan cluster_plan;     /* the same by cluster; empty unless there are two levels */
    provision_class_result *classes; /* in the plan's order */
    size_t class_count;
    provision_site_result *by_site;
    provision_site_load *standing_by_site; /* NULL if the request has no standing plan */
    bool has_today;
    provision_plan today;  /* by site, for the classes that have traffic */
    provision_move *moves; /* from `today` */
    size_t move_count;
    provision_failure *failures;
    size_t failure_count;

    /* The plan, the request's two, baseline fit's mean, and an even spread. */
    provision_score score, today_score, standing_score, baseline_score, even_score;
    /* The cost is the midgress, and the refill spread over the payback time. No plan costs less
     * than the lower bound. The pooled bound is that of all the caches as one. */
    double cost_bps, search_cost_bps, lower_bound_bps, pooled_bound_bps;
    bool milp_ran, milp_finished;
} provision_result;

/* If no plan keeps the rules, the error names the rule and its cure. */
provision_result *provision_solve(const provision_request *request, notes *messages, error *err);
void provision_result_free(provision_result *r);
