/* Counts each class's requests by reuse distance and by time since the last use, into the cells of
 * its descriptor. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/lru/stack.h"

typedef struct histograms histograms;

histograms *histograms_new(void);
void histograms_free(histograms *t);

void histograms_add_uses(histograms *t, const stack_batch *batch);
void histograms_add_uncacheable(histograms *t, const request *r);

/* Whether the class has had a record since histograms_reset(). */
bool histograms_has(const histograms *t, size_t class_id);

/* Fills in all that a class's requests tell of its descriptor, once a window. */
void histograms_finish(histograms *t, size_t class_id, descriptor *d);
/* Starts the next window. */
void histograms_reset(histograms *t);
