/* The stored alerts and the detector's progress, as a route, metrics and a status. */
#pragma once

#include "collector/service/module.h"

/* The name of the store's counter of fired alerts, given their kind. */
#define DRIFT_FIRED_COUNTER "drift_fired_%s"

/* GET /v1/alerts. */
service_query_fn drift_alerts_query;

void drift_alerts_metrics(store *db, buffer *out);

/* Every firing alert of a kind, or with NULL of any, as alert_json() made it. A new reference. */
json_t *drift_alerts_firing(store *db, const char *kind);

/* Adds to `status` how many servers are in each state of the detector, and what it is learning. */
void drift_alerts_learning(store *db, json_t *status);
