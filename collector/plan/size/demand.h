/* Each class's traffic by the depth at which it hits: all that sizing needs to know of a workload.
 * It is tallied from snapshots' cells, or request by request from a ranking. */
#pragma once

#include "collector/plan/size/gain.h"
#include "core/descriptor/snapshot.h"

/* Reuses that lie evenly between two depths, which may be equal. */
typedef struct {
    double from_bytes, to_bytes;
    volume weight;
} demand_band;

typedef struct {
    char *name;
    volume total;       /* with what misses at any size */
    demand_band *bands; /* from the shallowest */
    size_t band_count;
} demand_class;

typedef struct {
    demand_class *classes; /* sorted by name; each has traffic */
    size_t class_count;
    volume total;
} demand;

void demand_free(demand *d);

/* Stands for all classes together where a class's index is asked for. */
#define DEMAND_ALL SIZE_MAX

/* What one request and one byte count for. */
#define BY_REQUESTS ((volume){1, 0})
#define BY_BYTES ((volume){0, 1})

static inline double demand_worth(volume traffic, volume by)
{
    return traffic.requests * by.requests + traffic.bytes * by.bytes;
}

/* The index of the class, or the count of classes if there is none of that name. */
size_t demand_find(const demand *d, const char *name);

/* Fails, with a list of the classes, if an option names one that is not among them. */
bool demand_check_class(const demand *d, const char *option, const char *name, error *err);

volume demand_total(const demand *d, size_t class_index);
volume demand_hits(const demand *d, size_t class_index, double cache_bytes);
/* Hits over the total, or 0 where there is no traffic. */
volume demand_rates(const demand *d, size_t class_index, double cache_bytes);

/* Adds the worth of a class's hits at each size. */
void demand_add_gain(const demand_class *c, volume by, gain_builder *into);
gain demand_gain(const demand *d, size_t class_index, volume by);

/* Where a tally's depths come from. */
typedef enum {
    TALLY_SHARED, /* snapshots: the cache that their classes share */
    TALLY_ALONE,  /* snapshots: each class in a cache of its own */
    TALLY_EXACT,  /* single requests */
    TALLY_QUICK,  /* single requests, with depths joined from the start as far as they ever are */
} tally_kind;

/* An exact tally keeps this many distinct depths apart. Past that it joins the nearest, but never
 * two that differ by more than a part in 1,024. */
enum { TALLY_MOST_DEPTHS = 1 << 18 };

typedef struct demand_tally demand_tally;

demand_tally *demand_tally_new(tally_kind kind);
void demand_tally_free(demand_tally *t);

/* The tally's number for a class, which is new if need be. They count up from 0. */
size_t demand_tally_class(demand_tally *t, const char *name);

/* Counts traffic of a class. A depth of INFINITY misses at any size. */
void demand_tally_add(demand_tally *t, size_t class_number, double depth, volume weight);

/* Counts a window's cells, with their weights times `factor`. */
void demand_tally_add_window(demand_tally *t, const snapshot *window, double factor);

/* A snapshot does not say where in a cell its reuses lie. A cell that is far heavier than those
 * around it is a cliff, as a scan that loops makes, and part of it may hit nothing. So its reuses
 * are put at its far edge, where all of them are sure to hit. */
demand demand_tally_result(const demand_tally *t);

/* The result's byte hit rate, for all classes together. It frees the tally. */
gain demand_tally_byte_share(demand_tally *t);
