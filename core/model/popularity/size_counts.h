/* Counts every object and request of a sampled span by size, in fixed memory, so that the sample's
 * weights can be made to agree with the counts.
 *
 * An object is counted when it sets its bit in a bitmap, as 1 / the share of bits that were clear:
 * a martingale estimator, which is unbiased for each size. */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct size_counts size_counts;

/* It takes `bitmap_bytes`, and 40 KiB for each of the first 256 classes. It ignores later ones. */
size_counts *size_counts_new(size_t bitmap_bytes);
void size_counts_free(size_counts *c);

/* One request for an object that is known to have had `earlier` of them, when it had `old_size`.
 * `key` is a well-mixed hash of the object and its class. */
void size_counts_add(size_counts *c, uint16_t class_id, uint64_t key, uint64_t size,
                     uint64_t earlier, uint64_t old_size);

/* An object of the sample. It stands for `*objects` of them: 1 if it was certain to be kept. */
typedef struct {
    uint16_t class_id;
    uint64_t size;
    double popularity, *objects;
} sampled_object;

/* Moves the weights above 1 until objects and reuses by size are as counted (raking). It leaves a
 * class alone if its objects often changed size, and all if the bitmap is nearly full. */
void size_counts_rake(const size_counts *c, sampled_object *members, size_t count);
