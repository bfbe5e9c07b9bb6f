/* A placement that was advised earlier. It names its POPs and sources, so it outlives its problem:
 *
 *     {"version": 1, "pops": {"sea": {"servers": 2, "disk_bytes": {"video": 3e12}}}}
 */
#pragma once

#include <jansson.h>

#include "collector/plan/place/plan.h"

json_t *place_standing_of(const place_problem *p, const place_plan *plan);

typedef struct {
    double net_usd, servers;
    const char *lost_pop; /* one that has servers and is no longer a POP, or NULL */
} place_score;

/* What it would gain on this problem, with its servers and each source's disk unchanged. Traffic
 * past the servers' throughput goes round them, and disks shrink alike to fit. */
place_score place_standing_score(const json_t *standing, const place_problem *p,
                                 const place_prices *prices);

/* An object for each POP whose servers or sources differ: pop, servers_before, servers, and the
 * arrays start_caching, stop_caching and resize. `from` may be NULL. */
json_t *place_standing_changes(const json_t *from, const json_t *to);
