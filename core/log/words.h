/* What the values of HTTP fields mean to a cache. */
#pragma once

#include "core/log/bytes.h"

/* The place of `word` in a list with spaces between its words, from 1; else 0. */
size_t words_place(const char *list, const char *word);

typedef enum { OUTCOME_UNKNOWN, OUTCOME_HIT, OUTCOME_MISS, OUTCOME_BYPASS } cache_outcome;

/* A hit is an answer whose body came from the cache, even if the origin was asked about it. */
cache_outcome words_outcome(span status);

/* Whether a value of unknown meaning is surely a cache status. */
bool words_is_outcome(span word);

/* The classes that need no name from the log. */
typedef enum {
    CONTENT_WEB,
    CONTENT_IMAGE,
    CONTENT_VIDEO,
    CONTENT_DOWNLOAD,
    CONTENT_UNKNOWN,
    CONTENT_COUNT,
} content_kind;

const char *words_content_name(content_kind kind);
content_kind words_content_type(span type);
content_kind words_extension(span extension);

#define CONTROL_TTL_MASK UINT64_C(0xffffffff)
#define CONTROL_HAS_TTL (UINT64_C(1) << 32)
#define CONTROL_NO_STORE (UINT64_C(1) << 33)

/* What Cache-Control tells a shared cache: the flags above, and the seconds. */
uint64_t words_cache_control(span header);
