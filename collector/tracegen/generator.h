/* A synthetic trace from popularity-size descriptors. Each has its own objects and its own order of
 * requests (schedule.h), at the times that its load gives. Interleaving them by time is their ⊕.
 *
 * The trace starts when the first span does. Past the end of the last, the load repeats: by whole
 * days if the spans cover one, so that the daily cycle keeps its hours. */
#pragma once

#include "collector/tracegen/schedule.h"

typedef struct {
    int64_t time_us;
    schedule_entry object;
    size_t span; /* its index in the list */
} synthetic_request;

typedef struct generator generator;

/* `spans` must outlive it, and each must have a load. It is planned for a length of `requests`. */
generator *generator_new(const popularity_list *spans, double requests, uint64_t seed);
void generator_free(generator *g);

/* How many requests the spans' loads make in so many seconds from the start. */
double generator_requests_in(const popularity_list *spans, double seconds);
/* The reverse. */
double generator_seconds_for(const popularity_list *spans, double requests);

/* The next requests, in time order. There are always more. */
void generator_fill(generator *g, synthetic_request *out, size_t count);
