/* How logs were understood, as `inspect` prints it. */
#pragma once

#include "collector/query/inspect.h"
#include "collector/report/report.h"

void inspect_report(const inspect_answer *a, report *out);
