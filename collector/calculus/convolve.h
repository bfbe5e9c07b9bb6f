/* ⊕ on one row of t, for any number of classes. */
#pragma once

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"

/* One class's part in a row. */
typedef struct {
    const row *row;
    volume total;         /* of the class: a row with a larger share of it gets a finer grid */
    log_histogram *apart; /* for convolve_apart() */
} term;

/* Adds each term's reuses to its own histogram, at their own bytes plus the other terms' spans.
 * This is Eq. 8 of JEDI (Sabnis and Sitaraman, IMC 2022), a term at a time. */
void convolve_apart(const term *terms, size_t count);

/* Adds them all to one histogram, and `seconds` of the sum of all the spans (Eq. 4) to another. */
void convolve_together(const term *terms, size_t count, log_histogram *reuses, log_histogram *spans,
                       double seconds);

/* Adds `seconds` of the sum of perfectly correlated spans: quantile by quantile, over the lowest
 * `part` of each term. That is how spans add while the stacks are still filling. */
void convolve_growing(const term *terms, size_t count, double part, log_histogram *spans,
                      double seconds);
