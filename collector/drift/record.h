/* What the detector keeps of a cache over some time: a few hundred bytes for each class.
 *
 * Every number is a sum, so that records add over time and over the servers of a POP. */
#pragma once

#include "core/base/buffer.h"
#include "core/descriptor/snapshot.h"

enum {
    RECORD_HOUR_S = 3600,
    RECORD_DAY_S = 24 * RECORD_HOUR_S,
    RECORD_AGES = 24, /* curves are kept at ages of 1/4 s, 1/2 s, and so on up to 24 days */
    RECORD_WHOLE = 0, /* the key of all classes together */
};

/* Hit rates are watched by both weights. */
enum { BY_REQUESTS, BY_BYTES, WEIGHTS };

/* A class's traffic by one weight. */
typedef struct {
    double all, storable;
    double hits;          /* predicted at the cache's size */
    double seen, surplus; /* the part of `all` with a cache status, and its hits over `hits` */
    double squares;       /* of each request's weight */
    double lumps;         /* what repeated requests for one object add to those, in bytes */
    double sampling;      /* the variance of `hits` that a sampled stack leaves */
    double swing;         /* hits squared over all, window by window */
    double reuses[RECORD_AGES]; /* that came within each age */
} record_side;

typedef struct {
    record_side by[WEIGHTS];
    double footprint[RECORD_AGES]; /* distinct bytes used within each age, times seconds */
    double bulk;                   /* the squares of the distinct objects' sizes */
} record_tally;

typedef struct {
    double windows, seconds;
    double covered_s;    /* the part of `seconds` that the log spans */
    double byte_seconds; /* the cache's size, times seconds */
    double age_seconds;  /* the stack's age as each window began, times seconds */
    double full_s;       /* in windows that began with the cache full */
    double lines;
    double caches; /* how many lie side by side in it, summed over its windows */
} record_frame;

typedef struct {
    uint64_t key; /* a hash of the name */
    char *name;   /* NULL once it has been packed */
    record_tally tally;
} record_class;

/* A zeroed record is empty. Any other has RECORD_WHOLE first. */
typedef struct {
    record_frame frame;
    record_class *classes; /* sorted by key */
    size_t count;
} record;

uint64_t record_key(const char *class_name);

/* One window of a cache of `cache_bytes`, whose stack has been fed for at least `age_s`. */
record record_of(const snapshot *s, double cache_bytes, double age_s);
void record_clear(record *r);

/* NULL if it has no such class. */
const record_tally *record_find(const record *r, uint64_t key);

/* Adds the same cache at another time. */
void record_add(record *into, const record *more);
void record_add_tally(record_tally *into, const record_tally *more);
void record_add_frame(record_frame *into, const record_frame *more);

/* Makes the sum of `count` caches' records of one window that of one large cache. */
void record_side_by_side(record *sum, size_t count);

/* Appends it, in this machine's byte order and without the names. */
void record_pack(const record *r, buffer *out);
/* False if the bytes are not a packed record. */
bool record_unpack(const void *bytes, size_t length, record *out);

/* part / whole, or 0 if there is no whole. */
static inline double record_ratio(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}
