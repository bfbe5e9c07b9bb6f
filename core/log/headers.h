/* What the values of HTTP fields mean to a cache. */
#pragma once

#include "core/log/bytes.h"

/* The place of `word` in a list with spaces between its words, from 1; else 0. */
size_t word_position(const char *list, const char *word);

/* The classes that need no name from the log. */
typedef enum {
    CONTENT_WEB,
    CONTENT_IMAGE,
    CONTENT_VIDEO,
    CONTENT_DOWNLOAD,
    CONTENT_UNKNOWN,
    CONTENT_COUNT,
} content_kind;

const char *content_kind_name(content_kind kind);
content_kind content_kind_of_type(span type);
content_kind content_kind_of_extension(span extension);
/* In lower case, with spaces between them. `kind` is below CONTENT_UNKNOWN. */
const char *content_kind_extensions(content_kind kind);

#define CONTROL_TTL_MASK UINT64_C(0xffffffff)
#define CONTROL_HAS_TTL (UINT64_C(1) << 32)

/* The directives that keep a shared cache from sending a copy without asking the origin. */
enum { CONTROL_LIMITS_SHIFT = 33, CONTROL_LIMIT_SETS = 16 };
#define CONTROL_NO_STORE (UINT64_C(1) << CONTROL_LIMITS_SHIFT)
#define CONTROL_PRIVATE (CONTROL_NO_STORE << 1)
#define CONTROL_NO_CACHE (CONTROL_NO_STORE << 2)
#define CONTROL_ZERO_TTL (CONTROL_NO_STORE << 3)
#define CONTROL_FORBIDS (CONTROL_NO_STORE | CONTROL_PRIVATE | CONTROL_NO_CACHE)

/* What Cache-Control tells a shared cache: the flags above, and the seconds. */
uint64_t cache_control_read(span header);
