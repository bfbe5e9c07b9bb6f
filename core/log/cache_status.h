/* Reads the cache status that a server or a CDN logged, by whole words from one table. */
#pragma once

#include "core/log/bytes.h"
#include "core/log/outcome.h"

typedef enum {
    STATUS_BLANK, /* such as "n/a" */
    STATUS_WORD,  /* known or not */
    STATUS_TRUE,  /* a flag, such as `cached`, which some logs leave out where it is false */
    STATUS_FALSE,
} status_kind;

typedef struct {
    cache_outcome outcome;
    status_kind kind;
} cache_status;

/* Takes a bare word, or a header such as "HIT from a.example" or RFC 9211's Cache-Status. */
cache_status cache_status_read(span text);

/* Whether a value of unknown meaning is surely a cache status. */
bool cache_status_is_certain(span text);
