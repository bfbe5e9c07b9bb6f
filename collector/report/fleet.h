/* Summaries of traffic as JSON, for the routes and the pages. */
#pragma once

#include "collector/query/timeline.h"
#include "collector/report/report.h"

/* Sets the fields that routes give: counts, rates and the age, with null for what is not known. */
void summary_to_json(const summary *s, json_t *object);

/* A new reference. */
json_t *timeline_json(const timeline *line);
