/* What a cache server does, in enough detail to tell which requests hit. It is plain data: `fit`
 * finds one (core/model/fit), a file holds one (model_file.h), and cache.h runs one. */
#pragma once

#include <math.h>

#include "core/model/cache/candidate.h"
#include "core/stream/classes.h"
#include "core/stream/request.h"
#include "core/stream/settings.h"

enum { CACHE_MOST_CLASS_TTLS = 32, CACHE_MOST_MIN_USES = 255 };

/* How long the uses of an object count towards `min_uses`. */
enum {
    /* As nginx does: in a key that takes no disk and ages in the same queue as the objects. The
     * count is lost when the key, or the object, is evicted or idle for too long. */
    USES_IN_QUEUE,
    USES_UNTIL_STORED, /* until the object is stored, or is idle for too long */
    USES_FOREVER,      /* so an evicted object is stored again at once, as with a Bloom filter */
};

typedef struct {
    char name[CLASS_NAME_BYTES]; /* "*" for the classes that have no row */
    double ttl_s;                /* 0 if the class is never stored */
    bool overrides_log;          /* else it is for requests that have no logged TTL to obey */
} cache_class_ttl;

/* In each limit, 0 stands for none. */
typedef struct {
    int server;         /* LOG_SERVER_, for the words in which it is described */
    candidate eviction; /* the policy, and any admission rules of `simulate` */
    double cache_bytes, max_keys, max_object_bytes, idle_expiry_s;
    int64_t min_uses; /* an object is stored on this use, from 1 */
    int use_counting; /* USES_ */

    /* An object's room is its size plus the overhead, rounded up to whole blocks. */
    double overhead_bytes, block_bytes;
    /* The disk is written in a circle, as by Traffic Server: a copy that is purged or replaced
     * keeps its room until it is overwritten. For FIFO only. */
    bool ring;
    /* In a ring, a revalidated copy of up to this size is written anew. Of a larger one only the
     * header is, which takes about this much room. */
    double rewrite_bytes;
    /* An LRU cache in front, which takes an object when it hits. It still serves the object once
     * the disk has lost it. */
    double ram_bytes;

    bool obeys_logged_ttl;
    double ttl_offset_s; /* added to a logged TTL: servers round times to whole seconds */
    cache_class_ttl class_ttls[CACHE_MOST_CLASS_TTLS];
    size_t class_ttl_count;
    double grace_s;         /* for this long past its TTL a copy is served, and then refreshed */
    double unchanged_share; /* of stale copies, those that the origin revalidates with a 304 */
    bool drops_stale;       /* a copy gives up its room as soon as its grace ends, as in Varnish */

    bool obeys_purges;
    /* A range, HEAD or conditional request that misses fetches and stores the whole object.
     * Otherwise it is passed on, and stores nothing. */
    bool stores_ranges;
    double slice_bytes; /* the log must be read in slices of this size: cache_model_for_reading() */
} cache_model;

/* LRU that stores everything at once and keeps it fresh for ever. It has no size yet. */
cache_model cache_model_ideal(void);

/* That server as it is installed, but for its size. LOG_SERVER_NONE gives the ideal cache. */
cache_model cache_model_of_server(int server);

/* The settings with which a log is read for this model: they slice objects as it does, and leave
 * the overhead and the blocks to it. */
log_settings cache_model_for_reading(const cache_model *m, log_settings given);

/* The room that an object of this size takes. */
static inline uint64_t cache_model_room(const cache_model *m, uint64_t size)
{
    uint64_t room = size + (uint64_t)m->overhead_bytes, block = (uint64_t)m->block_bytes;
    return block > 1 ? (room + block - 1) / block * block : room;
}

/* Whether a request with this outcome writes to the ring: the copy, or its header. */
static inline bool cache_model_rewrites(const cache_model *m, cache_outcome outcome)
{
    return outcome == OUTCOME_REVALIDATED && m->ring && m->rewrite_bytes > 0;
}

/* The class's row, or else that of "*", or else NULL. */
const cache_class_ttl *cache_model_class_ttl(const cache_model *m, const char *class_name);

/* The TTL of a request with these flags and this logged TTL, or INFINITY. `row` is its class's. */
static inline double cache_model_ttl_s(const cache_model *m, const cache_class_ttl *row,
                                       unsigned flags, uint32_t logged_s)
{
    bool obeyed = flags & (m->obeys_logged_ttl ? REQUEST_TTL_KNOWN : REQUEST_HONOUR_TTL);
    if (row && (row->overrides_log || !obeyed))
        return row->ttl_s;
    return !obeyed ? INFINITY : logged_s ? fmax(logged_s + m->ttl_offset_s, 1e-6) : 0;
}

/* A copy that is stale at once is of use only to a server that revalidates. The LRU stack stores it
 * all the same, and so does a cache that is only told of TTLs by --directives. */
static inline bool cache_model_forbids_storing(const cache_model *m, unsigned flags, double ttl_s)
{
    bool is_logged = flags & REQUEST_TTL_KNOWN;
    return ttl_s == 0 && (m->obeys_logged_ttl ? !is_logged || m->unchanged_share == 0
                                              : !(flags & REQUEST_HONOUR_TTL));
}

/* Adds the class's row, or replaces it. False if there are too many. */
bool cache_model_set_class_ttl(cache_model *m, const char *class_name, double ttl_s,
                               bool overrides_log);
