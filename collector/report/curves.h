/* Hit-rate curves as a report. Each function needs traffic that has at least one window. */
#pragma once

#include "collector/report/traffic.h"
#include "core/base/options.h"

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

/* For one cache: the rows, at `sizes` or else at round ones, the plot, and the advice.
 * `cache_bytes` is its size today, or 0. */
void curves_report(const traffic *t, const number_list *sizes, double cache_bytes, report *out);

/* Steps of 1 and 3 over three decades, to the first that holds everything; and today's size, unless
 * that is 0. The caller frees the items. */
number_list curves_round_sizes(const curve *c, double cache_bytes);

/* The same with ten steps a decade, for a chart. */
number_list curves_fine_sizes(const curve *c, double cache_bytes);

/* `class_index` is one of `sum`, or CURVE_ALL. */
typedef curve_point curves_point_fn(const void *context, const snapshot *sum, size_t class_index,
                                    size_t size_index);

/* The rows alone, from any source of points. Each size is the total of that many `caches`. */
void curves_report_points(const traffic *t, const number_list *sizes, size_t caches,
                          curves_point_fn *point, const void *context, report *out);

/* The fields `predicted` and `observed`, and a sentence that sets them side by side. `today` is the
 * point at the real size, `cache_bytes`, or NULL. */
void curves_report_today(const traffic *t, const curve_point *today, double cache_bytes,
                         report *out);
