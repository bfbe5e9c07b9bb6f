/* What a source's traffic is, whatever the cache's size: its totals, its classes, its busy hour,
 * its TTLs, and the part of it that could never hit. */
#pragma once

#include "collector/report/report.h"
#include "core/descriptor/curve.h"

typedef struct traffic traffic;

traffic *traffic_new(void);
void traffic_free(traffic *t);

/* Adds a window, in time order. It is a source_window_fn whose context is the traffic. */
bool traffic_add(void *t, const snapshot *window, error *err);

const curve *traffic_curve(const traffic *t);

/* Fails, with the reasons for skipping, if no request was profiled. */
bool traffic_require_requests(const traffic *t, error *err);

/* Adds the fields `lines`, `requests`, `bytes`, `skipped` and their like, and a note of them. */
void traffic_report_totals(const traffic *t, report *out);

/* Adds the tables `classes`, `never_hits` and `ttls`. */
void traffic_report_tables(traffic *t, report *out);

/* Whether a terminal should show this class: it is among the few with the most bytes. */
bool traffic_shows_class(const traffic *t, size_t class_index);

/* part / whole, or NAN if there is no whole. */
double traffic_share(double part, double whole);
