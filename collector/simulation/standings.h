/* A finished simulation as a report: the rows, and with several candidates their ranking. */
#pragma once

#include "collector/report/report.h"
#include "collector/simulation/simulation.h"

/* `sites` names the sizes if the plan has a routing. A ranking goes by the mean hit rate over the
 * sizes, or by that of all sites together: of bytes, unless `by_requests`. */
void standings_report(const simulation *s, const simulation_plan *plan, const text_list *sites,
                      bool by_requests, report *out);
