/* What the values of HTTP fields mean to a cache. */
#pragma once

#include "core/log/bytes.h"

/* The place of `word` in a list with spaces between its words, from 1; else 0. */
size_t word_position(const char *list, const char *word);

typedef enum { OUTCOME_UNKNOWN, OUTCOME_HIT, OUTCOME_MISS, OUTCOME_BYPASS } cache_outcome;

/* A hit is an answer whose body came from the cache, even if the origin was asked about it. */
cache_outcome cache_status_outcome(span status);

/* Whether a value of unknown meaning is surely a cache status. */
bool cache_status_is_certain(span word);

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

#define CONTROL_TTL_MASK UINT64_C(0xffffffff)
#define CONTROL_HAS_TTL (UINT64_C(1) << 32)
#define CONTROL_NO_STORE (UINT64_C(1) << 33)

/* What Cache-Control tells a shared cache: the flags above, and the seconds. */
uint64_t cache_control_read(span header);
