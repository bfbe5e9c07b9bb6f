/* The sum of a source's windows, with its busy hour. */
#pragma once

#include "core/descriptor/curve.h"

/* Zeroed, it is empty. */
typedef struct {
    curve *curve;               /* NULL before the first window */
    snapshot *hour, *busy_hour; /* the latest, and the busiest before it: only starts and totals */
    double size_requests;       /* each window's cache size, times its requests */
} traffic;

/* Adds a window, in time order. It is a source_window_fn whose context is the traffic. */
bool traffic_add(void *t, const snapshot *window, error *err);
void traffic_clear(traffic *t);

/* Fails, with the reasons for skipping, if no request was profiled. */
bool traffic_require_requests(const traffic *t, error *err);

/* The windows' cache size, weighted by their requests. */
double traffic_mean_cache_bytes(const traffic *t);

/* The hour with the most bytes. NULL if the windows are longer than an hour. */
const snapshot *traffic_busy_hour(const traffic *t);

/* part / whole, or NAN if there is no whole. */
double traffic_share(double part, double whole);

/* A point's two hit rates, each NAN if there is no such traffic. */
volume traffic_hit_rates(curve_point p);

/* Origin offload: one less the bytes fetched for each byte sent. It is below 0 where ranges fetch
 * more than is sent, and NAN if nothing is. */
double traffic_offload(double fetched_bytes, double sent_bytes);
