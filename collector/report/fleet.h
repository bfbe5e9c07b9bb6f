/* Summaries of traffic as JSON, for the routes and the pages. */
#pragma once

#include "collector/query/overview.h"
#include "collector/report/report.h"

/* Each is a new reference. The first two are arrays. */
json_t *fleet_pops_json(const fleet_caches *pops);
json_t *fleet_servers_json(const fleet_caches *servers);
json_t *fleet_series_json(const fleet_series *series);
json_t *timeline_json(const timeline *line);
