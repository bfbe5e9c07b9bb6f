/* When a hit rate fell below what is usual for its hour, and why. */
#pragma once

#include "collector/drift/review.h"
#include "collector/query/subject.h"

/* Starts zeroed. The caller releases `alerts`. */
typedef struct {
    json_t *alerts; /* each as alert_json() gives it, which is the form that the collector stores */
    drift_counts counts;
} drift_answer;

/* A what-if is watched as one imagined cache. Otherwise each server is watched as it is deployed.
 */
bool drift_query(const subject *s, const drift_settings *q, drift_answer *a, provenance *p,
                 error *err);

/* The same, on the subject's feed if that is open already. It must have each server's snapshots. */
bool drift_query_feed(const subject *s, feed *f, const drift_settings *q, drift_answer *a,
                      provenance *p, error *err);
