/* The few numbers that are kept beside each stored snapshot and each POP's window, so that a page
 * about the fleet decodes no frame. All but the cache's size can be added over time. */
#pragma once

#include "core/descriptor/snapshot.h"

/* `observed_*` is the traffic whose lines had a cache status, and `predicted_*` that of servers
 * whose cache's size is known. `half_*` and `double_*` are its hits at those sizes. `aged_bytes` is
 * the traffic of full caches, and `age_byte_seconds` their eviction ages weighted by it. */
/* clang-format off */
#define SUMMARY_SUMS(X)                                                                     \
    X(lines) X(requests) X(bytes) X(observed_requests) X(observed_bytes)                    \
    X(observed_hit_requests) X(observed_hit_bytes) X(predicted_requests) X(predicted_bytes) \
    X(predicted_hit_requests) X(predicted_hit_bytes) X(half_hit_requests) X(half_hit_bytes) \
    X(double_hit_requests) X(double_hit_bytes) X(aged_bytes) X(age_byte_seconds)
/* clang-format on */

#define SUMMARY_FIELD(name) double name;

typedef struct {
    SUMMARY_SUMS(SUMMARY_FIELD)
    double cache_bytes;
} summary_fields;

enum { SUMMARY_COUNT = sizeof(summary_fields) / sizeof(double) };

typedef union {
    summary_fields is;
    double numbers[SUMMARY_COUNT];
} summary;

summary summary_of(const snapshot *s);

/* What a merge must carry for summary_of() to give these sums at a central collector. */
deployment summary_deployment(const summary *s);

/* Adds the same cache at a later time, and takes its size from that. */
void summary_add_later(summary *into, const summary *more);
