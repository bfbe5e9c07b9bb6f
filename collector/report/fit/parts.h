/* The parts of a fit's report. */
#pragma once

#include "collector/query/models/fit.h"
#include "collector/report/report.h"

extern const report_column finding_columns[], unexplained_columns[];

/* A row for each of the model's settings: what was found, how sure that is, and the server's own
 * words for it. */
void findings_report(const fitted_server *server, report_table *t);

/* A row for each class, status and kind of request that the model gets wrong too often. */
void unexplained_report(const fitted_server *server, const class_table *classes, report_table *t);

/* Says whether the cache acts smaller than `given_bytes`, and the likely reason. */
void shortfall_report(const fitted_server *server, double given_bytes, report *out);

/* The most that the cache was seen to hold: its size, if that was found. */
double shortfall_acting_bytes(const fit_result *fit);
