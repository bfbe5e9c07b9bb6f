/* Spaces readings by a running sum, such as a window's requests or its bytes. */
#pragma once

/* The owner adds to `sum`, and takes a reading once that reaches `due`. Starts zeroed. */
typedef struct {
    double sum, due, interval, last_window_sum;
    double covered, phase; /* by the readings so far; where in the next interval `due` lies */
} pacer;

/* Starts a window that should have about so many readings, if it is as busy as the last. */
void pacer_restart(pacer *p, int readings);

/* Returns how much of the sum a reading now stands for, and sets the next. Readings thin out as a
 * window proves busier than the one before. */
double pacer_advance(pacer *p, int readings);
