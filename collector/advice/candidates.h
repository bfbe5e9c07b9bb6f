/* The changes that may suit a cache, each with the values that are to be tried. */
#pragma once

#include "collector/advice/advice.h"

enum { CANDIDATE_MOST_VALUES = 20 };

typedef struct {
    action action;
    double
        values[CANDIDATE_MOST_VALUES]; /* the smallest change first; one NAN if it has no value */
    size_t value_count;
    bool lifts_limit; /* its last value takes away a limit that may hide the gain of others */
} action_candidate;

/* Free `items`. */
typedef struct {
    action_candidate *items;
    size_t count;
} action_candidates;

action_candidates candidates_find(const advice_input *in);
