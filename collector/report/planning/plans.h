/* The planners' results as reports, for the commands and for the collector's scheduled plans. */
#pragma once

#include <math.h>

#include "collector/plan/place/place.h"
#include "collector/plan/provision/provision.h"
#include "collector/query/planning/route.h"
#include "collector/query/planning/size.h"
#include "collector/report/report.h"
#include "core/base/units.h"

/* Its first table is the plan file, `class,site,share`. */
/* Names the sites that these loads put over their capacity, as in "ams at 129%, fra at 139%"; or
 * NULL if there is none. The caller frees it. */
char *report_overloads(const provision_sites *sites, const double *load_bps);

void report_provision(const provision_result *r, report *out);
/* What goes with the configuration: the step, and the sites' loads. */
void report_route(const route_answer *a, report *out);
void report_place(const place_result *r, report *out);

/* The cost curve is shown at `sizes`, or if that is empty around the cheapest size. */
void report_size(const size_answer *a, const number_list *sizes, money_terms terms, report *out);
/* The fields that say how much traffic was read, and how. */
void report_workload(const workload *w, report *out);
