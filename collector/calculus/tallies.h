/* The totals that every operator carries along beside the cells that it works on. */
#pragma once

#include "core/descriptor/descriptor.h"

/* Adds `factor` times each plain tally of `more`, and its variances by the factor's square. A
 * negative factor takes no tally below zero. Cells and the sample are the caller's. */
void tallies_add(descriptor *into, const descriptor *more, double factor);

/* A descriptor with the name of `d`, `factor` times its tallies, and no cells or sample. */
descriptor tallies_copy(const descriptor *d, double factor);

/* Tidies the cells, and rescales the reuses to remove round-off, so that they add up to `total`
 * less `cold` and `expired`. */
void tallies_normalize(descriptor *d);

key_sample tallies_copy_sample(const key_sample *s);

/* It owns its descriptors. Add one by MEM_PUSH. */
typedef struct {
    descriptor *at;
    size_t count;
} descriptor_list;

void descriptor_list_free(descriptor_list *list);
