/* What the files of the plans module share. */
#pragma once

#include "collector/service/module.h"
#include "collector/service/plans/loads.h"
#include "collector/service/plans/record.h"

typedef struct {
    double every_s, history_s, load_change, cooldown_s, margin;
    int64_t keep;
    text_list outputs;
    const config_node *sections[PLANS_PLANNERS];
    plans_config configs[PLANS_PLANNERS]; /* read from those by check() */
} plans_settings;

/* A set of planners has a bit for each index in plans_planners. */
enum { PLANS_ALL = (1 << PLANS_PLANNERS) - 1, PLANS_MAX_WAITING = 32 };

typedef struct {
    http_request *request;
    unsigned planners;
} plans_client;

/* The triggers and requests that wait for the next run. */
typedef struct {
    unsigned planners;
    json_t *triggers; /* one of each kind */
    double since_s;
    bool urgent; /* it does not wait for the cooldown */
    plans_client clients[PLANS_MAX_WAITING];
    size_t client_count;
} plans_pending;

typedef struct {
    double runs[PLANS_OUTCOMES];
    double duration_s;
    json_t *latest; /* the summary of its last record, or NULL */
} plans_counts;

typedef struct {
    service *service;
    store *db; /* the service's */
    const plans_settings *settings;
    plans_loads *loads;
    plans_pending pending;
    bool running;
    double now_s, ran_s, scheduled_s, arrived_s; /* by the wall clock */
    plans_counts counts[PLANS_PLANNERS];
} plans_state;

unsigned plans_configured(const plans_state *p);

/* Sets each planner's `latest` from the store, where any collector may have put it. */
void plans_read_latest(plans_state *p);

/* Plans as soon as any run under way is done, and then calls plans_answer_client(). */
void plans_request(plans_state *p, plans_client client);

extern const http_route plans_routes[];
void plans_get_progress(const plans_state *p, http_request *http);
/* `records` has one for each planner, whose `text` is NULL if it did not run. */
void plans_answer_client(plans_client client, const plans_record *records, const error *failure);
void plans_metrics(void *state, buffer *out);
