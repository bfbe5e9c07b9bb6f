/* The table by which a balancer carries out a plan. A hash of a request's key picks one of a fixed
 * number of buckets, and each class has a site for each bucket. A new plan starts from the table in
 * force, so that only the buckets that must move do. */
#pragma once

#include <stdint.h>

#include "collector/plan/provision/plan.h"

/* The class of every request that is in no other. A plan need not have it. */
#define CLASS_OTHER "other"

/* nginx's split_clients divides no finer. */
enum { BUCKETS = 10000, BUCKET_NO_SITE = UINT16_MAX };

typedef struct {
    char *name;
    uint16_t site[BUCKETS]; /* an index into the sites; BUCKET_NO_SITE for one that has gone */
    /* A request for a hot bucket takes the site of a bucket that is drawn at random. */
    bool is_hot[BUCKETS];
} bucket_class;

/* Zeroed, it is empty. Any other has its subclasses first, and CLASS_OTHER last. */
typedef struct {
    bucket_class **classes;
    size_t count;
} bucket_table;

void bucket_table_free(bucket_table *t);
AUTO_VALUE(bucket_table);
bucket_table buckets_copy(const bucket_table *t);

/* The class by which the table routes `name`: its own, else that of which it is a subclass,
 * else CLASS_OTHER. NULL in an empty table. */
const bucket_class *buckets_class(const bucket_table *t, const char *name);
/* Its index, in a table that is not empty. */
size_t buckets_find(const bucket_table *t, const char *name);

bool buckets_lack_sites(const bucket_table *t);

/* The table that gives each site its share to within a bucket, with the fewest moves from `now`,
 * which may be empty. If the plan lacks CLASS_OTHER, that is shared among the sites that the plan
 * uses, by the sizes of their caches. `t` starts empty. Fails on a class that no scan could name.
 */
bool buckets_for_plan(const provision_plan *plan, const provision_sites *sites,
                      const bucket_table *now, bucket_table *t, error *err);

/* Takes moves back, so that `target` is only `step` of `steps` equal steps to it from `now`. */
void buckets_step(bucket_table *target, const bucket_table *now, size_t step, size_t steps);

/* The share of a class's buckets that have another site in `now`. 0 if that is empty. */
double buckets_moved(const bucket_class *c, const bucket_table *now);

/* Consecutive buckets that have one site, and are all hot or all not. */
typedef struct {
    size_t first, end;
    uint16_t site;
    bool is_hot;
} bucket_range;

/* for (bucket_range r = {0}; buckets_next_range(c, &r);) */
bool buckets_next_range(const bucket_class *c, bucket_range *r);
bool buckets_has_hot(const bucket_class *c);

/* [{"class", "ranges": [{"first", "last", "site", "hot"}]}], where "hot" is left out if false. */
json_t *buckets_json(const bucket_table *t, const provision_sites *sites);
/* `t` starts empty, and is empty after a failure. */
bool buckets_from_json(const json_t *json, const provision_sites *sites, bucket_table *t,
                       error *err);
