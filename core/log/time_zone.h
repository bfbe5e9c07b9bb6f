/* The offsets from UTC that a place has had, from the system's IANA time zone files (RFC 8536).
 * The C library reads those only through the TZ variable, which all threads share. */
#pragma once

#include "core/base/error.h"
#include "core/log/bytes.h"

typedef struct time_zone time_zone;

/* Loads a zone such as Europe/Berlin from $TZDIR or /usr/share/zoneinfo. NULL if there is none. */
time_zone *time_zone_load(const char *name);

/* A zone that is always this far east of UTC. Its name is empty. */
time_zone *time_zone_fixed(int32_t offset_s);
void time_zone_free(time_zone *z);

const char *time_zone_name(const time_zone *z);

/* The offset when the zone's clocks showed `local_s`. A time that they showed twice is the first.
 */
int32_t time_zone_offset(const time_zone *z, int64_t local_s);

/* What an abbreviation such as CST meant in this zone, at about that time. False if it is not one
 * of the zone's. */
bool time_zone_abbreviation(const time_zone *z, span name, int64_t local_s, int32_t *offset_s);
