/* What a value looks like, for logs that do not name their fields. */
#pragma once

#include "core/log/bytes.h"

/* A value has one shape. They are bits, so that a field can list those that it may have. */
typedef enum {
    SHAPE_EMPTY = 1 << 0,   /* or "-" */
    SHAPE_BIT = 1 << 1,     /* 0 or 1 */
    SHAPE_STATUS = 1 << 2,  /* three digits, up to 599 */
    SHAPE_EPOCH = 1 << 3,   /* a time since 2001, in seconds or milliseconds */
    SHAPE_INTEGER = 1 << 4, /* any other whole number */
    SHAPE_DECIMAL = 1 << 5,
    SHAPE_ADDRESS = 1 << 6, /* IPv4 or IPv6, without a port */
    SHAPE_METHOD = 1 << 7,
    SHAPE_SCHEME = 1 << 8,
    SHAPE_PROTOCOL = 1 << 9, /* HTTP/1.1 */
    SHAPE_TLS = 1 << 10,     /* TLSv1.3 */
    SHAPE_CACHE = 1 << 11,   /* a cache status that is a word */
    SHAPE_TYPE = 1 << 12,    /* image/png */
    SHAPE_DOMAIN = 1 << 13,  /* may have a port */
    SHAPE_PATH = 1 << 14,    /* starts with a slash */
    SHAPE_URL = 1 << 15,     /* starts with a scheme */
    SHAPE_TEXT = 1 << 16,    /* none of the above */
} value_shape;

#define SHAPES_WHOLE (SHAPE_BIT | SHAPE_STATUS | SHAPE_EPOCH | SHAPE_INTEGER)
#define SHAPES_NUMBER (SHAPES_WHOLE | SHAPE_DECIMAL)
/* Of a header that the client chooses, such as its user agent. */
#define SHAPES_FREE_TEXT (SHAPE_EMPTY | SHAPE_TEXT | SHAPE_URL)

value_shape shape_of(span value);

bool shape_is_address(span value);
bool shape_is_type(span value);

/* A name, or an address with a port. A bare address is more likely that of a proxy or a client. */
bool shape_is_site(span value);

/* A name with a dot in it. */
bool shape_is_domain(span value);
