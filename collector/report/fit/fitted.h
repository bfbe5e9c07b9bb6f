/* Prints the cache models that snapshots or a store have. */
#pragma once

#include "collector/query/models/fitted.h"
#include "collector/report/report.h"

/* The answer must have a model. */
void fitted_report(const fitted_answer *a, report *out);

/* `servers`, with each one's latest model, and `changes`. A new reference. */
json_t *fitted_json(const fitted_answer *a);
