/* A histogram of each class's reuse distances in bytes, here called depths: a request hits in a
 * cache at least as large as its depth. Its running sum is the hit rate curve, one minus the miss
 * ratio curve. A counter builds it from snapshots' cells, or request by request from a ranking. */
#pragma once

#include "collector/plan/size/gain.h"
#include "core/base/text.h"
#include "core/descriptor/snapshot.h"

/* Reuses that lie evenly between two depths, which may be equal. */
typedef struct {
    double from_bytes, to_bytes;
    volume weight;
} depth_bin;

typedef struct {
    char *name;
    volume total;    /* including what misses at any size */
    depth_bin *bins; /* from the shallowest */
    size_t bin_count;
    double extra_fetch; /* the bytes fetched beyond each one that misses */
} class_depths;

typedef struct {
    class_depths *classes; /* sorted by name; each has traffic */
    size_t class_count;
    volume total;
} depth_histogram;

void depths_free(depth_histogram *d);

/* Stands for all classes together where a class's index is asked for. */
#define DEPTHS_ALL SIZE_MAX

/* Weights for weighted_sum(): what one request and one byte count for. */
#define BY_REQUESTS ((volume){1, 0})
#define BY_BYTES ((volume){0, 1})

static inline double weighted_sum(volume amount, volume by)
{
    return amount.requests * by.requests + amount.bytes * by.bytes;
}

/* The index of the class, or the count of classes if there is none of that name. */
size_t depths_find(const depth_histogram *d, const char *name);

/* Fails, with a list of the classes, if an option names one that is not among them. */
bool depths_check_class(const depth_histogram *d, const char *option, const char *name, error *err);

volume depths_total(const depth_histogram *d, size_t class_index);
volume depths_hits(const depth_histogram *d, size_t class_index, double cache_bytes);
/* Hits over the total, or 0 where there is no traffic. */
volume depths_rates(const depth_histogram *d, size_t class_index, double cache_bytes);

/* What its misses fetch from upstream. Below a size of 0, every request misses. */
double depths_fetched_bytes(const depth_histogram *d, size_t class_index, double cache_bytes);

/* Adds the weighted sum of a class's hits at each size. */
void depths_add_gain(const class_depths *c, volume by, gain_builder *into);
gain depths_gain(const depth_histogram *d, size_t class_index, volume by);

/* The bytes that the hits save from being fetched, times `factor`. */
gain depths_fetch_gain(const depth_histogram *d, size_t class_index, double factor);

/* Where a counter's depths come from. */
typedef enum {
    DEPTHS_SHARED, /* snapshots: the cache that their classes share */
    DEPTHS_ALONE,  /* snapshots: each class in a cache of its own */
    DEPTHS_EXACT,  /* single requests */
    DEPTHS_COARSE, /* single requests, in bins of a part in 1,024, which is faster */
} depth_source;

/* An exact counter keeps this many distinct depths apart. Past that it merges the nearest, but
 * never two that differ by more than a part in 1,024. */
enum { DEPTHS_MOST_BINS = 1 << 18 };

typedef struct depth_counter depth_counter;

depth_counter *depth_counter_new(depth_source kind);
void depth_counter_free(depth_counter *t);

/* The counter's number for a class, which is new if need be. They count up from 0. */
size_t depth_counter_class(depth_counter *t, const char *name);

/* By those numbers. */
const text_list *depth_counter_names(const depth_counter *t);

/* Counts traffic of a class. A depth of INFINITY misses at any size. */
void depth_counter_add(depth_counter *t, size_t class_number, double depth, volume weight);

/* Counts a window's cells, with their weights times `factor`. Its cache has `share` of the size
 * that is asked about, so the depths in that cache are divided by it. */
void depth_counter_add_window(depth_counter *t, const snapshot *window, double factor,
                              double share);

/* The bytes that a class of its windows fetched for each one that missed. */
double depth_counter_fetch_ratio(const depth_counter *t, const char *name);

/* A snapshot does not say where in a cell its reuses lie. A cell that is far heavier than those
 * around it is a cliff, as a scan that loops makes, and part of it may hit nothing. So its reuses
 * are put at its far edge, where all of them are sure to hit. */
depth_histogram depth_counter_result(const depth_counter *t);

/* The result's byte hit rate for all classes together, each weighted by what its misses fetch. It
 * frees the counter. */
gain depth_counter_byte_share(depth_counter *t);
