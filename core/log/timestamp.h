/* Reads the time of a line, however it is written. */
#pragma once

#include "core/log/values.h"

#define TIMESTAMP_LIMIT_US (INT64_C(1) << 58)

/* What a time's own text may leave open. */
typedef struct {
    int64_t unit_ns;    /* of a number; 0 to tell by its size */
    int32_t zone_s;     /* east of UTC, for a time that names no zone */
    const char *format; /* for strptime, tried first; may be NULL */
} timestamp_rules;

/* Takes epoch numbers, ISO 8601, and dates whose month is a word, as in the Common Log Format and
 * HTTP. 01/02/2026 is ambiguous, and needs a `format`. */
bool timestamp_parse(span text, const timestamp_rules *rules, int64_t *time_us);

/* Reads "UTC", "+02:00", "-0500" or a common abbreviation. */
bool timestamp_parse_zone(span text, int32_t *zone_s);

/* The usual epoch time, ten digits and perhaps a fraction, without a call. */
HOT bool timestamp_epoch_seconds(span s, int64_t *time_us)
{
    static const uint32_t scale[] = {0, 10000000, 1000000, 100000, 10000, 1000, 100, 10, 1};
    uint64_t seconds, fraction = 0;
    size_t places = s.length - 11;
    if (s.length != 10) {
        if (places - 1 >= 8 || s.text[10] != '.' ||
            !value_eight_digits(s.text + 11, places, &fraction))
            return false;
        fraction = fraction * scale[places] / 100;
    }
    if (!value_digits((span){s.text, 10}, &seconds))
        return false;
    *time_us = (int64_t)(seconds * 1000000 + fraction);
    return true;
}
