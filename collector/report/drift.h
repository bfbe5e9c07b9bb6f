/* The answer of query/drift.h as a report. */
#pragma once

#include "collector/query/drift.h"
#include "collector/report/report.h"

void drift_report(const drift_answer *a, report *out);
