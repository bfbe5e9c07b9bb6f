/* Separate caches, as they are deployed: each server's curve is read at its own size, and the
 * results are weighted by traffic. */
#pragma once

#include "collector/source/feed.h"
#include "collector/source/source.h"
#include "core/descriptor/curve.h"

typedef struct deployed deployed;

/* With no `totals`, there is one size: each server's own, or `fallback_bytes` where a snapshot has
 * none. Otherwise each total is divided among the servers in proportion to their own sizes, or
 * equally if any has none. `on_snapshot` is shown each snapshot that counts. With `by_scan`, scans
 * that run side by side are separate servers even under one name; otherwise each is read at that
 * server's whole size. */
deployed *deployed_read(feed *f, const number_list *totals, double fallback_bytes, bool by_scan,
                        source_window_fn *on_snapshot, void *context, error *err);
void deployed_free(deployed *d);

size_t deployed_server_count(const deployed *d);
/* The sum of the servers' own sizes; 0 if any has none. */
double deployed_own_bytes(const deployed *d);

/* `class_name` is NULL for all traffic. */
curve_point deployed_point(const deployed *d, const char *class_name, size_t size_index);
