/* The stored alerts as a route, metrics and Alertmanager's format. */
#pragma once

#include "collector/service/module.h"

/* The name of the store's counter of fired alerts, given their kind. */
#define DRIFT_FIRED_COUNTER "drift_fired_%s"

/* GET /v1/alerts. */
service_query_fn drift_alerts_query;

void drift_alerts_metrics(store *db, buffer *out);

/* Every firing alert of a kind, or with NULL of any, as alert_json() made it. A new reference. */
json_t *drift_alerts_firing(store *db, const char *kind);

/* Sends such alerts to each URL, as the body of Alertmanager's POST /api/v2/alerts. One that is
 * firing is said to last for `lease_s` from now, unless it is sent again. In a transaction. */
void drift_alerts_send(service *s, const text_list *urls, const json_t *alerts, double lease_s);
