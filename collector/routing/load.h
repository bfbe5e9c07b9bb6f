/* Evens out what a hash cannot. A few objects carry much of a class's bytes, so a site with a
 * quarter of the buckets may get a third of the load. Given each bucket's traffic in a log, this
 * spreads the buckets that are too heavy for one site, and swaps others until the loads are the
 * plan's. */
#pragma once

#include "collector/routing/buckets.h"
#include "core/descriptor/descriptor.h"

typedef struct {
    volume bucket[BUCKETS];
} bucket_traffic;

/* Each site keeps its number of buckets. Every bucket must have a site. */
void load_balance(bucket_class *c, const bucket_traffic *traffic, size_t site_count);

/* A margin is three standard deviations of the load that the hash would give the site if other
 * objects were the popular ones. */
typedef struct {
    double load_bps;        /* the mean */
    double margin_bps;      /* while the hot buckets stay hot */
    double full_margin_bps; /* once their load too has gone to other objects */
    double peak_bps;        /* in its busiest hour, as the plan has it; NAN if that does not say */
} site_load;

/* `traffic` is by class, with NULL for one that had none. The caller frees the array. */
site_load *load_of_sites(const bucket_table *t, bucket_traffic *const *traffic, double seconds,
                         size_t site_count);

/* The loads and margins that `provision` wrote into a plan, by site; NULL if it has none. No bucket
 * is hot, so the two margins are the same. The caller frees the array. */
site_load *load_of_plan(const provision_plan *plan, const provision_sites *sites);

/* The mean load that has another site in `now`, by the plan's loads. NAN if it has none. */
double load_moved_bps(const bucket_table *t, const bucket_table *now, const provision_plan *plan);
