/* When a cache whose hit rate is falling will be below its target.
 *
 * It fits a line to the log of the daily hit rate, with a level of its own for each day of the
 * week. Under a Zipf law the hit rate goes with a power of the cache's size over the catalogue's,
 * so that is a line if the catalogue grows by a steady share a day. */
#pragma once

#include "core/descriptor/descriptor.h"

enum { OUTLOOK_LEAST_DAYS = 14, OUTLOOK_MOST_DAYS = 28, OUTLOOK_HORIZON_DAYS = 365 };

typedef struct {
    int64_t day; /* since the epoch */
    volume traffic, hits;
    double from_s, until_s; /* of that traffic */
} outlook_day;

/* The names are public. */
typedef enum {
    OUTLOOK_TOO_SHORT,
    OUTLOOK_BELOW, /* already */
    OUTLOOK_FALLS,
    OUTLOOK_HOLDS, /* no fall stands out from the noise, or it takes over a year */
} outlook_verdict;

/* A figure that does not apply is NAN. */
typedef struct {
    outlook_verdict verdict;
    size_t days; /* of history */
    double target, rate;
    double weekly_change;        /* of the rate, now */
    double weekly_growth;        /* of the traffic, as a share */
    double date_s;               /* on which the weekly mean reaches the target */
    double earliest_s, latest_s; /* a 90% range; the second is NAN if it is past the horizon */
} outlook;

const char *outlook_verdict_name(outlook_verdict verdict);

/* `days` are in order, and the last OUTLOOK_MOST_DAYS count. With a `target` of 0 it is the next
 * multiple of 5 points that is over a point below today's rate. */
outlook outlook_of(const outlook_day *days, size_t count, bool by_bytes, double target);
