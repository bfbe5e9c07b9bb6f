/* The answers of query/curve.h as a report. */
#pragma once

#include "collector/query/curve.h"
#include "collector/report/report.h"

/* What the rows of any curve start with. */
/* clang-format off */
#define CURVES_FIRST_COLUMNS \
    {"size", NULL, REPORT_BYTES}, \
    {"class", NULL, REPORT_TEXT}, \
    {"request_hit_rate", NULL, REPORT_RATE}, \
    {"byte_hit_rate", NULL, REPORT_RATE}, \
    {"eviction_age_s", NULL, REPORT_SECONDS}, \
    {"occupancy_bytes", NULL, REPORT_BYTES}
/* clang-format on */

void curves_report(const curve_answer *a, report *out);
void curves_report_views(const curve_answer views[CURVE_VIEWS], report *out);
