/* Counts each class's requests by reuse distance and by time since the last use, into the cells of
 * its descriptor. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/lru/stack.h"

typedef struct histograms histograms;

histograms *histograms_new(void);
void histograms_free(histograms *t);

/* Uses whose object a stack did not have: first ones, and reuses of objects that were thinned out.
 */
typedef struct {
    pair unfound, unfound_variance;
    pair cold; /* an estimate of the first uses among them */
} miss_tally;

/* Reuses of one class that count at one distance. */
typedef struct {
    estimate reuses;
    reuse_distance distance;
    uint16_t class_id;
} measured_reuses;

enum { HISTOGRAMS_BATCH = 256 }; /* the most measured_reuses at once */

/* Counts their totals. Each must then be counted by one of the next three. */
void histograms_add_requests(histograms *t, const stack_uses *uses);
void histograms_add_outcomes(histograms *t, const stack_uses *uses, const stack_outcomes *exact);
void histograms_add_reuses(histograms *t, const measured_reuses *list, size_t count);
void histograms_add_misses(histograms *t, size_t class_id, const miss_tally *misses,
                           estimate expired);

void histograms_add_uncacheable(histograms *t, size_t class_id, volume v);

/* Whether the class has had a record since histograms_reset(). */
bool histograms_has(const histograms *t, size_t class_id);

/* Fills in all that a class's requests tell of its descriptor, once a window. */
void histograms_finish(histograms *t, size_t class_id, descriptor *d);
/* Starts the next window. */
void histograms_reset(histograms *t);
