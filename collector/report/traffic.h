/* What a source's traffic is, whatever the cache's size: its totals, its classes, its busy hour,
 * its TTLs, and the part of it that could never hit. The traffic must have a window. */
#pragma once

#include "collector/query/traffic.h"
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

/* Adds the fields `lines`, `requests`, `bytes`, `skipped` and their like, and a note of them. */
void traffic_report_totals(const traffic *t, report *out);

/* Adds the tables `classes`, `never_hits` and `ttls`. */
void traffic_report_tables(const traffic *t, report *out);

/* Whether a terminal should show this class: it is among the few with the most bytes. */
bool traffic_shows_class(const traffic *t, size_t class_index);

/* The origin offload for a terminal: NAN where the byte hit rate beside it says the same. */
double traffic_shown_offload(double offload, double byte_hit_rate);
