/* The calculus of footprint descriptors (Sundarrajan et al., CoNEXT 2017, section 4.3), on one
 * window at a time. Classes rise and fall together through the day, so apply it to each window and
 * add the results; applying it to a day's sum is several times less accurate.
 *
 * The operators on descriptors read and write a class's own cells, and carry every tally along.
 * Their results are the caller's, and have no place in a cache (`depths`, `held`) until
 * calculus_cache() puts them in one. Inputs must not share objects: merge.h deals with those. */
#pragma once

#include "core/descriptor/snapshot.h"

/* Holds FFTW's plans and buffers. One thread's own; several threads may each have one. */
typedef struct calculus calculus;

calculus *calculus_new(void);
void calculus_free(calculus *c);

/* ⊕ of at least one descriptor, as one class with the first one's name, in time that grows in step
 * with `count`. `window` is the snapshot that they belong to; only its times are read. */
descriptor calculus_sum(calculus *c, const snapshot *window, const descriptor *const *parts,
                        size_t count);

/* ⊖: what is left of `whole` without `part`, which must be in it. */
descriptor calculus_subtract(const snapshot *window, const descriptor *whole,
                             const descriptor *part);

/* ⊗: the same requests, `factor` times as fast (Eq. 8). The class's own curve does not change. */
descriptor calculus_scale(const descriptor *d, double factor);

/* The objects in a `share` of the URL hashes, in (0, 1]: s shrinks and t stays. */
descriptor calculus_share(const descriptor *d, double share);

/* One LRU cache that takes `count` classes. It takes over what they own, but not the array. Those
 * of one name become one by ⊕. The result has the head and the skipped lines of `window`. */
snapshot *calculus_cache(calculus *c, const snapshot *window, descriptor *classes, size_t count);

/* The two halves of that. The first leaves the classes with no place in the cache; the second finds
 * their places from their own cells, and brings `total` and `lines` up to date. */
snapshot *calculus_gather(calculus *c, const snapshot *window, descriptor *classes, size_t count);
void calculus_place(calculus *c, snapshot *s);

/* One LRU cache that takes the hash share `shares[i]`, which may be 0, of each class i of `window`.
 */
snapshot *calculus_cache_of_shares(calculus *c, const snapshot *window, const double *shares);
