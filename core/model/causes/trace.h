/* A log's requests in memory, to be replayed under other keys and settings (replay.h).
 *
 * It holds all of a log that fits its limits. Of a longer one it holds every request of some
 * objects, whose chance grows with their size, as in a miniature cache. An object is all the URLs
 * that safe rewrites would merge. Exact totals are counted beside it, by class, logged outcome and
 * popularity, and the sampled requests are weighted to add up to those. */
#pragma once

#include "core/descriptor/descriptor.h"
#include "core/model/cache/request.h"
#include "core/model/causes/url.h"

/* In a record's marks. */
enum {
    TRACE_UNCACHEABLE = 1, /* it went around the cache, or its answer may not be stored */
    TRACE_WAS_CACHED = 2,  /* it is its key's first in the log, and it found a copy */
    TRACE_CHANGED = 4,     /* the origin's answer had a new size or ETag */
    TRACE_REPEAT = 8,      /* its object was asked for before */
};

typedef struct {
    int64_t time_us;
    uint64_t size, bytes;
    uint32_t key; /* in the trace's `keys` */
    uint32_t ttl_s, first_kib;
    uint16_t class_id, agent;
    uint8_t flags, outcome; /* as in a cache_request */
    uint8_t marks, server, stratum;
    bool is_purge;
} trace_record;

/* A key of today's cache. */
typedef struct {
    url url;
    uint32_t first_param; /* in the trace's `params` */
    uint32_t object;
    uint32_t servers; /* a bit for each that has been asked for it */
    uint16_t directory, extension;
} trace_key;

typedef struct {
    uint64_t id, size;
    char *text;           /* its URL, if it has missed more than once and there was room */
    uint32_t versions[2]; /* the last two sizes or ETags that the origin sent */
    float largest;        /* size, which sets its chance */
    uint32_t misses;
} trace_object;

typedef enum {
    LOGGED_NOTHING,
    LOGGED_HIT,
    LOGGED_MISS,
    LOGGED_UNCACHEABLE,
    LOGGED_KINDS
} logged_kind;

enum { TRACE_POPULARITIES = 6, TRACE_STRATA = LOGGED_KINDS * 2 * TRACE_POPULARITIES };

/* The requests of one class that are alike in what was logged, in whether a rewrite changes their
 * keys, and in how often their objects were asked for before. */
typedef struct {
    volume total;
    volume factor; /* on its sampled requests; 0 if it has none */
} trace_stratum;

static inline logged_kind trace_logged_kind(unsigned stratum)
{
    return (logged_kind)(stratum / (2 * TRACE_POPULARITIES));
}

typedef struct {
    size_t records, keys;
} trace_limits;

/* All that it points to must outlive the trace. */
typedef struct {
    url_names *names;
    const key_rules *today, *safe; /* the second has all of the first */
    uint64_t size_jitter;
    trace_limits limits;
} trace_settings;

typedef struct {
    trace_settings settings;
    trace_record *records;
    trace_key *keys;
    trace_object *objects;
    url_param *params;
    size_t record_count, key_count, object_count, param_count;

    trace_stratum (*strata)[TRACE_STRATA]; /* by class */
    size_t class_count;
    volume total;
    int64_t from_us, until_us;
    double rate, mean_size; /* an object's chance is rate (1 + size / mean_size) / 2 */
    bool is_cut;            /* it is full, and has too few objects to drop any: it takes no more */

    struct trace_intake *intake; /* until it is finished */
} trace;

trace *trace_new(const trace_settings *settings);
void trace_free(trace *t);

/* Takes the next record of a log, which is a request or a purge. A skipped request is uncacheable.
 */
void trace_add(trace *t, const request *r, const request_text *text, const url_parts *parts,
               uint8_t server);

/* Call it once, after the last record. */
void trace_finish(trace *t);

/* A finished copy with fewer objects, for quick replays. NULL if it has few enough already. */
trace *trace_smaller(const trace *t, size_t records);

bool trace_is_whole(const trace *t);

/* How many objects this one stands for. */
float trace_weight(const trace *t, const trace_object *o);

static inline const trace_object *trace_object_of(const trace *t, const trace_record *r)
{
    return &t->objects[t->keys[r->key].object];
}

/* The traffic that a request stands for, whose object has this weight. */
static inline volume trace_volume(const trace *t, const trace_record *r, float weight)
{
    volume factor = t->strata[r->class_id][r->stratum].factor;
    return (volume){weight * factor.requests, weight * factor.bytes * (double)(int64_t)r->bytes};
}
