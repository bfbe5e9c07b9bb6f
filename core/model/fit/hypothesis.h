/* One way in which a cache may work, with the limits that suit it best. */
#pragma once

#include "core/model/fit/limits.h"

typedef struct {
    cache_model model;
    unsigned allowed; /* LIMIT_BIT() of the limits that it may have */
    /* Hits may be on stale copies, which are then refreshed, as in Varnish's grace. */
    bool hides_stale;
    double assumed_object_bytes; /* its largest object, unless a limit is found; or 0 */
    limit_set limits;
} hypothesis;

/* Finds its limits from nothing, and writes them into its model. */
void hypothesis_fit(hypothesis *h, reuse_table *t, const class_table *classes);

/* The same, starting from the limits that it has. With `chooses` it may add and drop some. */
void hypothesis_refit(hypothesis *h, reuse_table *t, const class_table *classes, bool chooses);

/* For one that `hides_stale` and has found no TTL. A TTL that is longer than the eviction age shows
 * in no gap between uses, but in the age of the copies that missed. This starts again from that. */
void hypothesis_seek_long_ttl(hypothesis *h, reuse_table *t, const class_table *classes);

/* Other limits for the distances that `t` has now, with no new pass. */
void hypothesis_choose(hypothesis *h, const reuse_table *t, const class_table *classes);

/* Keys and bytes run out at much the same depth, and what is stored under one limit bears that one
 * out. So this puts a size in place of a limit on keys, unless that is worse. */
void hypothesis_try_without_keys(hypothesis *h, reuse_table *t, const class_table *classes);

/* limits_balance_size(), for an LRU cache. `t` must have been measured for it. */
void hypothesis_balance(hypothesis *h, const reuse_table *t);

/* Whether it has a TTL of any kind. */
bool hypothesis_expires(const hypothesis *h);
