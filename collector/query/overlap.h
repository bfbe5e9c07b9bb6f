/* How many objects each pair of catalogues has in common, from their coordinated samples. */
#pragma once

#include "collector/calculus/merge/overlap.h"
#include "collector/query/subject.h"

/* What one catalogue is. */
typedef enum { OVERLAP_BY_SERVER, OVERLAP_BY_POP, OVERLAP_BY_CLASS } overlap_unit;

typedef struct {
    size_t first, second; /* in the answer's names */
    overlap overlap;
    double closeness; /* the share of the smaller catalogue that is also in the other */
} overlap_pair;

/* Starts zeroed. */
typedef struct {
    text_list names;
    overlap_pair *pairs; /* the closest first */
    size_t pair_count;
} overlap_answer;

/* Clear the answer whether or not this succeeds. */
bool overlap_query(const subject *s, overlap_unit by, overlap_answer *a, error *err);
void overlap_answer_clear(overlap_answer *a);
