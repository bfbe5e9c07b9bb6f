/* One record of an access log, as the rest of Cacheprint sees it: no text, only numbers. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "core/log/outcome.h"

/* Why a record does not use the cache. The names are public: they are stored and printed. */
typedef enum {
    SKIP_NONE,
    SKIP_MALFORMED, /* does not fit the format */
    SKIP_TOO_LONG,  /* past the limit on a line's length */
    SKIP_METHOD,    /* neither GET nor HEAD */
    SKIP_STATUS,    /* an answer that caches do not store */
    SKIP_PURGE,
    SKIP_BYPASS,   /* the log says that it went around the cache, or that none was asked */
    SKIP_NO_STORE, /* the answer may not be stored */
    SKIP_SHARD,    /* another shard's */
    SKIP_TIER,     /* the shield's line where the edge is read, or the reverse */
    SKIP_COUNT,
} skip_reason;

const char *skip_reason_name(skip_reason reason);

enum {
    REQUEST_SIZE_KNOWN = 1, /* else `size` is a lower bound, and the largest yet seen counts */
    REQUEST_HIT = 2,        /* outcome_is_hit() */
    REQUEST_MISS = 4,       /* outcome_is_miss() */
    REQUEST_TTL_KNOWN = 8,
    REQUEST_HONOUR_TTL = 16, /* a copy older than ttl_s does not hit */
};

#define REQUEST_NO_TIME INT64_MIN
#define REQUEST_NO_CLASS UINT16_MAX

/* A skipped record keeps whatever could be read of it. Only a skipped one may have REQUEST_NO_TIME
 * or REQUEST_NO_CLASS. */
typedef struct {
    uint64_t key;                 /* XXH3-64 of the object's key alone */
    int64_t time_us;              /* since the epoch, from 0 to below 2^58; may step backwards */
    uint64_t size;                /* the room that the object takes in the cache, below 2^50 */
    uint64_t bytes;               /* sent to the client, below 2^50 */
    uint64_t upstream_bytes : 50; /* fetched for this request; 0 if it is not logged */
    uint64_t outcome : 4;         /* a cache_outcome */
    uint64_t is_partial : 1;      /* a range, a HEAD or a 304: it did not ask for the whole body */
    uint64_t server_id : 9;       /* in the settings' log_origin, if they have one; else 0 */
    uint32_t ttl_s;
    uint16_t class_id; /* in the class_table that the reader was given */
    uint8_t flags;
    uint8_t skip; /* a skip_reason */
} request;

/* Takes the next records in log order. They are valid until it returns. */
typedef void request_sink(void *context, const request *requests, size_t count);
