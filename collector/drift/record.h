/* What the detector keeps of a cache over some time: a few hundred bytes for each class.
 *
 * Every number is a sum, so that records add over time and over the servers of a POP. */
#pragma once

#include "core/descriptor/correction.h"
#include "core/descriptor/misses.h"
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
    double hits;                /* predicted at the cache's size */
    double with_status;         /* the part of `all` with a cache status */
    double excess_hits;         /* the observed hits less the predicted */
    double weight_squares;      /* the sum of each request's weight squared */
    double repeat_variance;     /* what repeated requests for one object add to that */
    double sampling_variance;   /* of `hits`, if the stack was sampled */
    double window_variance;     /* the sum of each window's hits squared over its `all` */
    double reuses[RECORD_AGES]; /* the reuses within each age */
} weighted_tally;

typedef struct {
    weighted_tally by[WEIGHTS];
    double footprint[RECORD_AGES]; /* distinct bytes used within each age, times seconds */
    double with_causes, variants;  /* requests whose causes are known; their key_variant misses */
    double size_squares;           /* the squares of the distinct objects' sizes */
    fetch_tally fetches;           /* not stored */
} record_tally;

typedef struct {
    double windows, seconds;
    double covered_s;    /* the part of `seconds` that the log spans */
    double byte_seconds; /* the cache's size, times seconds */
    double age_seconds;  /* the stack's age as each window began, times seconds */
    double full_s;       /* in windows that began with the cache full */
    double lines;
    double caches; /* the number of caches in it, summed over its windows */
} record_period;

typedef struct {
    uint64_t key; /* a hash of the name */
    char *name;   /* NULL in a record that was decoded */
    record_tally tally;
    /* Only in the record of one window: the needless parameter with the most misses, or empty. */
    char param[MISSES_NAME_BYTES];
    double param_misses;
} record_class;

/* A zeroed record is empty. Any other has RECORD_WHOLE first. */
typedef struct {
    record_period period;
    record_class *classes; /* sorted by key */
    size_t count;
} record;

/* One window of a cache of `cache_bytes`, whose stack has been fed for at least `age_s`. */
record record_of(const snapshot *s, double cache_bytes, double age_s);
void record_clear(record *r);

/* NULL if it has no such class. */
const record_tally *record_find(const record *r, uint64_t key);

/* The class's `param`. */
const char *record_param(const record *r, uint64_t key);

/* Adds the same cache at another time. */
void record_add(record *into, const record *more);
void record_add_tally(record_tally *into, const record_tally *more);
void record_add_period(record_period *into, const record_period *more);

/* Multiplies every sum by `factor`, and drops the classes that are left with next to nothing. */
void record_decay(record *r, double factor);

/* Turns the sum of `count` caches' records of one window into the record of one large cache. */
void record_as_one_cache(record *sum, size_t count);

/* part / whole, or 0 if there is no whole. */
static inline double record_ratio(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

/* The size of each of its caches. */
static inline double record_mean_cache_bytes(const record *r)
{
    return record_ratio(r->period.byte_seconds * r->period.windows,
                        r->period.seconds * r->period.caches);
}
