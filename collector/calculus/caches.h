/* Sorts a window's snapshots into distinct caches, so that every request counts once. */
#pragma once

#include "core/descriptor/snapshot.h"

typedef struct {
    const snapshot **at; /* each an input, or a sum of inputs that the set owns */
    size_t count;
    snapshot_id *ids; /* of the distinct inputs, and of all that those were merged from */
    size_t id_count;
    size_t rescans; /* inputs that were left out or trimmed as a second scan of the same requests */
    snapshot **owned;
    size_t owned_count;
} cache_set;

/* The inputs must outlive the set. With `keep_names`, a second scan is left out only if that loses
 * no class name. */
cache_set caches_of(const snapshot *const *snapshots, size_t count, bool keep_names);
void caches_free(cache_set *set);

/* Whether two snapshots name the same POP, server and shard. */
bool caches_same_server(const snapshot *a, const snapshot *b);

/* Whether all the requests of `s` are also in `other`. `keep_names` is as for caches_of(). */
bool caches_is_rescan(const snapshot *s, const snapshot *other, bool keep_names);

/* If `s` starts with the last requests of `earlier`, and goes on, makes it start where that ends,
 * and returns true. A snapshot does not tell when its requests came, so its counts are cut in
 * proportion to time. Its samples stay whole. */
bool caches_trim_rescan(snapshot *s, const snapshot *earlier);

/* Whether it is a collector's merge of a POP. */
bool caches_is_merge(const snapshot *s);
