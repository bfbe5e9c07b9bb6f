/* The standing provisioning plan as a balancer's configuration. Each plan's record keeps its
 * table of buckets, made from the standing plan's, so a new plan moves only what it must. */
#pragma once

#include "collector/plan/provision/plan.h"
#include "collector/service/plans/state.h"

/* Sets the attempt's two tables, if they can be made. */
void plans_make_buckets(const provision_plan *plan, const provision_sites *sites, plans_attempt *a);

void plans_get_routing(const plans_state *p, http_request *http);
