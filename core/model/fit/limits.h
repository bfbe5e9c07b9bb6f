/* Finds the limits of a cache that best separate the reuses that hit from those that missed.
 *
 * Each limit is a threshold on one distance, and the best one is read from a histogram, with the
 * other limits held still. Limits are added one at a time, for as long as each explains misses that
 * no other does. */
#pragma once

#include "core/model/fit/distances.h"

typedef enum {
    LIMIT_BYTES,
    LIMIT_KEYS,
    LIMIT_IDLE,
    LIMIT_OBJECT,
    LIMIT_RAM,
    LIMIT_LOGGED_TTL, /* how long past it a copy still hits */
    LIMIT_TTL,        /* of all classes */
    LIMIT_CLASS_TTL,  /* one for each class, so this stays last */
    LIMIT_KINDS,
} limit_kind;

enum { LIMITS_MOST_CLASSES = 24 };

/* In bytes, keys or seconds. */
typedef struct {
    bool is_found;
    /* If it is found, the values that explain the log about equally well. If not, `low` is the most
     * that a hit needed, and `high` is infinite. */
    double low, high;
    double value;
    double explained;    /* sampled misses that only this limit explains */
    double contradicted; /* sampled hits that it says should have missed */
} limit_estimate;

typedef struct {
    limit_kind kind;
    size_t class_id; /* of a LIMIT_CLASS_TTL */
    int cell;        /* the last that is within it; -1 for none */
    limit_estimate estimate;
} limit;

/* The first LIMIT_CLASS_TTL limits are indexed by their kinds. */
typedef struct {
    limit limits[LIMIT_CLASS_TTL + LIMITS_MOST_CLASSES];
    size_t count;
    double errors; /* sampled reuses that the limits get wrong */
    double cost;   /* those, and a charge for each limit: what rival sets of limits are judged by */
} limit_set;

#define LIMIT_BIT(kind) (1u << (kind))

/* Chooses among the kinds in `allowed`. LIMIT_RAM is in force if it is allowed. */
void limits_choose(const reuse_table *t, unsigned allowed, limit_set *set);

/* Moves the limits that were chosen to suit new distances, which may be another sample's. */
void limits_adjust(const reuse_table *t, limit_set *set);

/* The best threshold can leave more hits beyond it than misses within it, and a prediction is then
 * low. Squid does that: when it drops an object from memory, it renews that object's place on disk.
 * This moves an LRU cache's size to where the two kinds of error cancel. */
void limits_balance_size(const reuse_table *t, limit_set *set);

/* Fills in the estimates of the limits that were not found. */
void limits_bound_the_rest(const reuse_table *t, limit_set *set);

/* Where the misses that no limit explains begin, in the terms of one kind; NAN if they are few. */
double limits_first_unexplained(const reuse_table *t, limit_set *set, limit_kind kind);

/* The sampled hits that came later than this past their logged TTLs. */
double limits_hits_past_ttl(const reuse_table *t, double seconds);
