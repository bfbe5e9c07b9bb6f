/* Reads the time of a line, however it is written. */
#pragma once

#include "core/log/time_zone.h"
#include "core/log/values.h"

#define TIMESTAMP_LIMIT_US (INT64_C(1) << 58)

/* What to assume where a timestamp does not say. */
typedef struct {
    int64_t unit_ns;       /* of a number; 0 to tell by its size */
    const time_zone *zone; /* of a time that names none, or names an ambiguous one; NULL for UTC */
    const char *format;    /* for strptime, tried first; may be NULL */
} timestamp_rules;

/* Takes epoch numbers, ISO 8601, and dates whose month is a word, as in the Common Log Format and
 * HTTP. 01/02/2026 is ambiguous, and needs a `format`. */
bool timestamp_parse(span text, const timestamp_rules *rules, int64_t *time_us);

/* Reads "+02:00", "-0500", an abbreviation that has one meaning, or a name such as Europe/Berlin.
 */
time_zone *timestamp_zone(const char *text, error *err);

/* The zone's name in a time that cannot be read only because of that name; else empty. */
span timestamp_unknown_zone(const char *text);

/* The usual epoch time, ten digits and up to eight places, without a call. In microseconds it is
 * two words of digits. */
HOT bool timestamp_epoch_seconds(span s, int64_t *time_us)
{
    uint64_t high, low, fraction = 0;
    size_t places = s.length - 11;
    if (s.length != 10) {
        if (RARELY(places - 1 >= 8 || s.text[10] != '.'))
            return false;
        if (RARELY(places > 6) && !value_eight_digits(s.text + 11, places, &low))
            return false;
        fraction = (bytes_word(s.text + 11) ^ EVERY_BYTE('0')) & UINT64_MAX >> (64 - 8 * places);
    }
    uint64_t last_seconds = (bytes_word(s.text + 8) ^ EVERY_BYTE('0')) & 0xffff;
    if (RARELY(!value_eight_digits(s.text, 8, &high)) ||
        RARELY(!value_of_word(last_seconds | fraction << 16, &low)))
        return false;
    *time_us = (int64_t)(high * 100000000 + low);
    return true;
}
