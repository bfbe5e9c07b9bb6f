/* A request as a simulated cache takes it, and what the cache makes of it. */
#pragma once

#include "core/stream/stream.h"

/* In a cache_request's flags: it is a range, a HEAD or a 304. */
enum { REQUEST_PARTIAL = 32 };

typedef struct {
    uint64_t key;    /* its object_id() */
    int64_t time_us; /* the stream's clock */
    uint64_t size, bytes;
    uint32_t ttl_s;
    /* The objects that this one stands for: 1, or in a miniature cache 1 / the chance with which it
     * was sampled. It takes that many times the room and the keys, and counts that many times. */
    float weight;
    uint16_t class_id;
    uint8_t flags;   /* as in a request */
    uint8_t outcome; /* the cache_outcome that the server logged */
    uint8_t uses;    /* of its object so far, this one included, if an admission rule asks */
    /* A purge needs only its key. With REQUEST_NO_CLASS that is a request's, and stands for the
     * object in every class. */
    bool is_purge;
    uint16_t server_id; /* as in a request */
} cache_request;

/* The object_id() that a purge names in this class. */
uint64_t cache_purged_id(const cache_request *purge, size_t class_id);

/* Writes a batch's requests and purges in the log's order, and returns how many there are. */
size_t cache_requests_of(const request_batch *batch, cache_request out[2 * STREAM_BATCH]);

/* Why a request missed: what became of its object after the request before. The names are public.
 */
typedef enum {
    MISS_NONE,
    MISS_FIRST_USE,
    MISS_UNCACHEABLE, /* its class is never stored, or only a part of it was fetched */
    MISS_EXPIRED,
    MISS_IDLE,
    MISS_ADMISSION,
    MISS_TOO_LARGE,
    MISS_PURGED,
    MISS_CAPACITY, /* of bytes, or of keys */
    MISS_CAUSES,
} miss_cause;

const char *miss_cause_name(miss_cause cause);

/* For one request, whatever its weight. */
typedef struct {
    /* OUTCOME_HIT, OUTCOME_STALE or OUTCOME_REVALIDATED, which are hits; or OUTCOME_EXPIRED or
     * OUTCOME_MISS. A purge has OUTCOME_NOT_LOGGED. */
    uint8_t outcome;
    uint8_t cause;          /* a miss_cause; MISS_NONE for a hit */
    uint64_t fetched_bytes; /* from upstream */
    uint64_t written_bytes; /* to disk, with the overhead */
} cache_result;
