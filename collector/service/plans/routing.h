/* The standing provisioning plan as a balancer's configuration. Each plan's record keeps its
 * table of buckets, made from the standing plan's, so a new plan moves only what it must. */
#pragma once

#include "collector/plan/provision/plan.h"
#include "collector/service/plans/state.h"

/* The `buckets` of a new plan's record, or NULL. `standing` is that plan's record, or NULL. */
json_t *plans_buckets(const provision_plan *plan, const provision_sites *sites,
                      const json_t *standing);

void plans_get_routing(const plans_state *p, http_request *http);
