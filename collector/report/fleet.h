/* Summaries of traffic as JSON, for the routes and the pages. */
#pragma once

#include "collector/query/fleet.h"
#include "collector/report/report.h"

enum { SERIES_CLASSES = 8 }; /* as many as a chart has colours */

/* Each is a new reference. The first two are arrays. */
json_t *fleet_pops_json(const fleet_caches *pops);
/* `brief` leaves out their traffic and hit rates. */
json_t *fleet_servers_json(const fleet_caches *servers, bool brief);
/* It lists the `top` classes that have the most bytes over the whole series. */
json_t *series_json(const series *line, size_t top);
