/* Sizes, durations, rates and times, as people write and read them. */
#pragma once

#include <stdint.h>

#include "core/base/error.h"

#define US_PER_S INT64_C(1000000)

/* Each parser takes the whole of `text`, and on failure says what it expected. */

bool units_parse_number(const char *text, double *value, error *err);
/* From 0 to 1: "0.3" or "30%". */
bool units_parse_share(const char *text, double *share, error *err);
/* "4096", "1e9", "10GB" (10^9 each), "1.5GiB" (2^30). A bare K, M, G or T is binary, as in the
 * cache servers' own configs. */
bool units_parse_size(const char *text, double *bytes, error *err);
/* "90", "250ms", "5m", "1h30m", "2d", "1w". */
bool units_parse_duration(const char *text, double *seconds, error *err);
/* "40000000", "40Mbps", "1.5Gbps". */
bool units_parse_bps(const char *text, double *bps, error *err);
/* Epoch seconds, "2026-01-31" or "2026-01-31T12:00[:00][Z|+01:00]". UTC unless it says. */
bool units_parse_time(const char *text, double *epoch_s, error *err);

/* Returned by value, so that `units_bytes(n).text` can be an argument of printf. */
typedef struct {
    char text[32];
} units_text;

units_text units_bytes(double bytes);      /* 1.25 GB */
units_text units_bps(double bps);          /* 40.3 Mbps */
units_text units_duration(double seconds); /* 3.5 h */
units_text units_count(double count);      /* 1,234,567 */
units_text units_usd(double usd);          /* $1,250 or $0.25; at least 0 */
units_text units_time(double epoch_s);     /* 2026-01-31T12:00:00Z */
