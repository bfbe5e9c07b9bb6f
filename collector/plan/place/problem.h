/* A forward-cache placement problem (Erman et al., WWW 2009, section 6.1): POPs, and the traffic
 * that each gets from each source. It holds no prices, so one problem serves a whole sweep. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "collector/plan/sheet/sheet.h"

enum { PLACE_MAX_POPS = 10000, PLACE_MAX_SIZES = 255 };

typedef struct {
    double latitude, longitude;
} place_point;

typedef struct {
    text_list names;
    place_point *points;
} place_pops;

/* Reads `pop,latitude,longitude` into zeroed `pops`. Clear them whether or not this fails. */
bool place_read_pops(sheet_input input, place_pops *pops, notes *messages, error *err);
void place_pops_clear(place_pops *pops);

/* Along the great circle. */
double place_air_miles(place_point a, place_point b);

/* 1 for "1" or "provider", 0 for "0" or "peer", -1 for "-1" or "customer". */
bool place_read_transit(const sheet *s, size_t row, size_t column, double *transit, error *err);

/* Traffic, in each of the three units that have a price. */
typedef struct {
    double bps;
    double bps_miles;   /* summed over its ingresses */
    double transit_bps; /* from providers, less from customers */
} place_flow;

static inline place_flow place_flow_of(double bps, double miles, double transit)
{
    return (place_flow){bps, bps * miles, bps * transit};
}

static inline void place_flow_add(place_flow *into, place_flow more, double factor)
{
    into->bps += factor * more.bps;
    into->bps_miles += factor * more.bps_miles;
    into->transit_bps += factor * more.transit_bps;
}

/* A point on a pair's curve. */
typedef struct {
    double disk_bytes; /* whole */
    double share;      /* of the pair's `hits` that this much disk gets */
} place_size;

/* One source's traffic to one POP. */
typedef struct {
    size_t pop, source;
    double load_bps; /* what its servers must carry; whole */
    place_flow traffic;
    place_flow hits;               /* what the most disk would save of it */
    size_t first_size, size_count; /* in `sizes`: at least one, rising to a share of 1 */
    /* For each byte that misses, it fetches this many more. That is so for `storable_bps`. */
    double extra_fetch, storable_bps;
} place_pair;

/* An empty problem is zeroed but for `pops`, which it borrows. */
typedef struct {
    const place_pops *pops;
    text_list sources;
    json_t *source_indexes; /* a hash table by name */
    place_pair *pairs;      /* each POP's are together */
    size_t pair_count;
    place_size *sizes;
    size_t size_count;
} place_problem;

/* The index of a source, which is added if it is new. */
size_t place_source_index(place_problem *p, const char *name);
/* Appends a pair, with its curve. */
void place_add_pair(place_problem *p, place_pair pair, const place_size *sizes, size_t count);
void place_problem_clear(place_problem *p);

/* Fills an empty problem. The rows of one POP and source are summed into a pair with one size. */
bool place_read_flows(sheet_input input, place_problem *p, notes *messages, error *err);
