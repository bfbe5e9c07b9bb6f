/* The answer of query/models/fit.h as a report. Its JSON is also a model file
 * (core/model/cache/model_file.h).
 */
#pragma once

#include "collector/query/models/fit.h"
#include "collector/report/report.h"

void fit_report(const fit_answer *a, report *out);
