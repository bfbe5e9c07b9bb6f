/* Builds a placement problem from descriptors, one POP after another. A class is a source. Its load
 * includes what cannot be cached, and its hits at each disk size are those of its own LRU curve. */
#pragma once

#include "collector/plan/place/ingress.h"
#include "core/descriptor/snapshot.h"

typedef struct place_traffic place_traffic;

enum {
    PLACE_PEAK = 1, /* servers must carry each POP's busiest hour; savings stay the mean load's */
    /* Where descriptors know their TTLs but did not honour them, take them as they are, rather than
     * estimate what would have expired. */
    PLACE_IGNORE_TTLS = 2,
};

/* It adds pairs to `problem`. */
place_traffic *place_traffic_new(place_problem *problem, const place_ingress *ingress,
                                 unsigned flags);
void place_traffic_free(place_traffic *t);

/* A source_window_fn whose context is the traffic: one POP's next window. */
bool place_traffic_add(void *traffic, const snapshot *window, error *err);

/* Turns the windows added since the last call into that POP's pairs. Once for each POP. */
void place_traffic_end_pop(place_traffic *t, size_t pop);

/* Says what had to be assumed, and what makes the savings uncertain. */
void place_traffic_explain(const place_traffic *t, notes *messages);
