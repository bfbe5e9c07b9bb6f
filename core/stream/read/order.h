/* Tells which way time runs in a log, and turns one round that has its newest line first. */
#pragma once

#include "core/stream/read/spill.h"

/* The steps in time between up to 32 records that are evenly spread over some batches. Lines that
 * are a little late do not show at that spacing. */
typedef struct {
    unsigned forward, back;
    unsigned far_back; /* of `back`, those of over five minutes */
} time_steps;

time_steps order_steps(const batch *batches, size_t count);

typedef enum { ORDER_UNKNOWN, ORDER_OLDEST_FIRST, ORDER_NEWEST_FIRST } log_order;

/* If `whole`, there are no more records to wait for, so fewer steps are enough. */
log_order order_of(time_steps steps, bool whole);

/* Takes a log's batches, and gives their records back last first. All but one batch wait in a
 * temporary file. Starts zeroed. */
typedef struct {
    spill earlier;
    batch last;
} reversal;

/* Takes over the content of `b`, and leaves it fit to be cleared. */
bool reversal_push(reversal *r, batch *b, error *err);

/* Fills `b`, which may be zeroed or used. Sets `*ended` instead if there is no more. */
bool reversal_pop(reversal *r, batch *b, bool *ended, error *err);
void reversal_clear(reversal *r);
