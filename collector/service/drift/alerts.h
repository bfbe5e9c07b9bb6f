/* The stored alerts, as the world sees them: a route, metrics and Alertmanager's format. */
#pragma once

#include "collector/service/module.h"

/* GET /v1/alerts. */
service_query_fn drift_alerts_query;

void drift_alerts_metrics(sql *db, buffer *out);

/* Every alert that is firing, as alert_json() made it. A new reference. */
json_t *drift_alerts_firing(sql *db);

/* Sends such alerts to each URL, as the body of Alertmanager's POST /api/v2/alerts. One that is
 * firing is said to last for `lease_s` from now, unless it is sent again. */
bool drift_alerts_send(service *s, const text_list *urls, const json_t *alerts, double lease_s,
                       error *err);
