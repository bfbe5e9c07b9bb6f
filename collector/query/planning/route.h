/* A plan as a balancer's configuration, starting from the table of buckets that is in force. */
#pragma once

#include "collector/routing/balancers/balancer.h"
#include "collector/routing/rollout.h"
#include "collector/source/scan.h"

enum { ROUTE_MAX_STEPS = 1000 };

typedef struct {
    const char *plan_path;                 /* NULL to go back to the previous table */
    const char *sites_path, *buckets_path; /* the second may be NULL */
    text_list logs;                        /* may be empty */
    scan_settings scan; /* its rules for classes and keys count without logs too */
    int balancer;       /* one of BALANCER_CHOICES */
    int64_t steps;      /* 0 for the fewest that keep to `origin_bps` */
    double origin_bps;  /* the most load that one step may move; 0 for any */
} route_question;

typedef struct {
    buffer config;
    provision_sites *sites;
    rollout state;    /* to keep in the file of buckets */
    bool had_table;   /* without one, nothing counts as moved */
    double moved;     /* in this step: the share of buckets, in the class that moved most */
    double moved_bps; /* NAN if the classes' loads are not known */
    bool has_logs;
    site_load *loads;    /* by site: from the logs, or else from the plan; NULL if neither tells */
    double share_margin; /* the plan's largest margin, as a part of its class's load; or 0 */
    size_t hot_buckets;
} route_answer;

/* It changes no file. Clear the answer whether or not this fails. */
bool route_query(const route_question *q, route_answer *a, notes *messages, error *err);
void route_answer_clear(route_answer *a);
