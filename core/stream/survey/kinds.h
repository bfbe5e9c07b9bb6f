/* What the values of a column look like, whatever its name. */
#pragma once

#include "core/log/bytes.h"

enum {
    KIND_TIME = 1 << 0,  /* a date with a time of day, or an epoch number of this century */
    KIND_DATE = 1 << 1,  /* a date alone */
    KIND_CLOCK = 1 << 2, /* a time of day alone */
    KIND_ZONE = 1 << 3,  /* +0100 or CET */
    KIND_ADDRESS = 1 << 4,
    KIND_HOST = 1 << 5,
    KIND_PATH = 1 << 6,
    KIND_URL = 1 << 7, /* with a host, and perhaps a scheme */
    KIND_QUERY = 1 << 8,
    KIND_REQUEST = 1 << 9,
    KIND_METHOD = 1 << 10,
    KIND_STATUS = 1 << 11,
    KIND_CACHE = 1 << 12,
    KIND_TYPE = 1 << 13,
    KIND_CONTENT_RANGE = 1 << 14,
    KIND_INTEGER = 1 << 15,
    KIND_NUMBER = 1 << 16, /* whole or not */
    KIND_ALL = (1 << 17) - 1,
};

/* The two ways to read 01/02/2026, for --time-format. Both are of KIND_TIME. */
#define KINDS_DAY_FIRST "%d/%m/%Y %H:%M:%S"
#define KINDS_MONTH_FIRST "%m/%d/%Y %H:%M:%S"

/* Whether a value is there. Servers write a missing one as nothing, "-" or null. */
bool kinds_is_filled(span value);

/* Those of `wanted` that nine in ten of the filled values are of. None if no value is filled. */
unsigned kinds_of(const span *values, size_t count, unsigned wanted);
