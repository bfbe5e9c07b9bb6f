/* The few numbers that are kept beside each stored snapshot and each POP's window, so that a page
 * about the fleet decodes no frame. All but the cache's size can be added over time. */
#pragma once

#include "collector/store/classes.h"

/* `observed_*` is the traffic whose lines had a cache status, and `predicted_*` that of servers
 * whose cache's size is known. `half_*` and `double_*` are its hits at those sizes. `aged_bytes` is
 * the traffic of full caches, and `age_byte_seconds` their eviction ages weighted by it. `sized_*`
 * is the part of `observed_*` that has a prediction to be compared with. `overfetched_bytes` came
 * from upstream beyond the bytes that did not hit, as when a range fetches a whole object. */
/* clang-format off */
#define SUMMARY_SUMS(X)                                                                     \
    X(lines) X(requests) X(bytes) X(observed_requests) X(observed_bytes)                    \
    X(observed_hit_requests) X(observed_hit_bytes) X(predicted_requests) X(predicted_bytes) \
    X(predicted_hit_requests) X(predicted_hit_bytes) X(half_hit_requests) X(half_hit_bytes) \
    X(double_hit_requests) X(double_hit_bytes) X(aged_bytes) X(age_byte_seconds)            \
    X(sized_requests) X(sized_bytes) X(sized_hit_requests) X(sized_hit_bytes)             \
    X(overfetched_bytes)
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

/* The summary of a POP's window, or of a server's snapshot. */
typedef struct {
    int64_t cache; /* the server's id, or the lowest id among the POP's servers */
    /* A cache's rows are of separate servers if they overlap in time and differ in this: a
     * snapshot's stream, or a window's length. */
    int64_t lane;
    int64_t start_s, length_s, servers;
    double from_s, until_s; /* the part of the window that the logs cover */
    summary sums;
    buffer classes; /* packed class_sums */
} summary_row;

/* It is of one server, in cache 0. Free its `classes`. */
summary_row summary_row_of(const snapshot *s);

/* The sum of any number of caches over time. Traffic adds. Each cache's servers and size count as
 * they were at their highest, so one that sent many windows or parts counts once. Zeroed, it is
 * empty. */
typedef struct {
    summary sums;
    int64_t servers;
} summary_total;

/* What a total remembers of one of its caches. Zeroed, it has seen no row. */
typedef struct {
    struct summary_lane {
        int64_t lane, servers;
        double from_s, until_s, cache_bytes;
    } * lanes; /* the latest row of each lane that overlaps the last row */
    size_t lane_count;
    int64_t servers;
    double cache_bytes;
} summary_peak;

void summary_peak_clear(summary_peak *cache);

/* A cache's rows should come in time order. */
void summary_total_add(summary_total *total, summary_peak *cache, const summary_row *row);
