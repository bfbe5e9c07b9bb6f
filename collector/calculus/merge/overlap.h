/* How far two catalogues are the same objects, from their coordinated samples. */
#pragma once

#include "core/descriptor/descriptor.h"

/* ⊕ is wrong for catalogues that have more than this share in common. */
#define OVERLAP_SHARED_ABOVE 0.005

/* Adds a class's objects in one window to a catalogue, which starts as {SAMPLE_RATE_ALL} and stays
 * within a few hundred kB. Its rate is 0 once a class with requests has had no sample. */
void overlap_add(key_sample *catalogue, const descriptor *d);

/* Distinct objects, as `requests`, and their bytes. */
typedef struct {
    volume first, second, both;
    size_t sampled_both; /* the sampled objects that `both` rests on */
} overlap;

/* All three are estimated at the lower of the two rates, which must be above 0. */
overlap overlap_of(const key_sample *first, const key_sample *second);

/* Whether ⊕ would count enough objects twice to matter. */
bool overlap_is_shared(overlap o);
