/* The answer of query/simulate.h as a report: the rows, and the ranking of several policies. */
#pragma once

#include "collector/query/simulate.h"
#include "collector/report/report.h"

void simulate_report(const simulate_answer *a, report *out);
