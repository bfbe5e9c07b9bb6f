/* The calculus of footprint descriptors (Sundarrajan et al., CoNEXT 2017, section 4.3). A
 * descriptor is the joint distribution of a class's reuse distances s and times between requests
 * t, from which its miss ratio curve follows. The operators predict the descriptor of traffic that
 * was never measured.
 *
 * They work on one window at a time. Classes rise and fall together through the day, so apply them
 * to each window and add the results; applying them to a day's sum is several times less accurate.
 *
 * The operators on descriptors read and write a class's own cells, and carry every total along.
 * Their results are the caller's, and lack the part that describes a shared cache (`depths`,
 * `held`) until calculus_cache() fills it. Inputs must not share objects: merge.h deals with those
 * that do. */
#pragma once

#include "core/descriptor/snapshot.h"

/* ⊕ of at least one descriptor, as one class with the first one's name, in time that grows
 * linearly with `count`. `window` is the snapshot that they belong to; only its times are read. */
descriptor calculus_sum(const snapshot *window, const descriptor *const *parts, size_t count);

/* ⊖: what is left of `whole` without `part`, which must be in it. */
descriptor calculus_subtract(const snapshot *window, const descriptor *whole,
                             const descriptor *part);

/* ⊗: the same requests, `factor` times as fast (Eq. 8). The class's own curve does not change. */
descriptor calculus_scale(const descriptor *d, double factor);

/* The objects in a `share` of the URL hashes, in (0, 1]: s shrinks and t stays. */
descriptor calculus_share(const descriptor *d, double share);

/* One LRU cache that takes `count` classes. It takes over what they own, but not the array. Those
 * of one name become one by ⊕. The result has the head and the skipped lines of `window`. */
snapshot *calculus_cache(const snapshot *window, descriptor *classes, size_t count);

/* The two steps of that. The first only borrows the classes, and leaves `total` zero. The second
 * computes the classes' `depths` and `held` from their own cells, and sets `total` and `lines`. */
snapshot *calculus_sum_by_name(const snapshot *window, const descriptor *const *classes,
                               size_t count);
void calculus_place(snapshot *s);
