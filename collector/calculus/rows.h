/* A descriptor laid out row by row, as the operators read it. */
#pragma once

#include "core/descriptor/snapshot.h"

/* A weight at one reuse distance, in distinct bytes. A span's weight is its probability, in
 * `requests`. */
typedef struct {
    double bytes;
    volume weight;
} mass_point;

/* In order of bytes. */
typedef struct {
    const mass_point *points;
    size_t count;
} distribution;

typedef struct {
    distribution reuses;
    distribution spans;         /* over the whole window; never empty */
    distribution visible_spans; /* see rows_visible_share() */
    volume reused;              /* the sum of `reuses` */
    double footprint; /* the mean of `visible_spans`, and never less than the row before's */
    double growth;    /* the footprint's relative growth over half of the row */
    double skew;      /* the mean time of its reuses past the row's middle, in half rows */
} row;

typedef struct {
    row at[GRID_T_ROWS];
    unsigned count; /* past this, rows have no reuses, and the last one's spans */
    mass_point storage[];
} rows;

/* A descriptor with reuses and no spans is the simplified one (section 4.4), and its reuses stand
 * in for the spans. `window` gives the times for rows_visible_share(). Release the result with
 * free(). */
rows *rows_new(const descriptor *d, const snapshot *window);

/* The share of the window, at its end, in which the stack was old enough to see a reuse of this
 * row. In a log's first hour, a reuse after 50 minutes can occur only in the last 10. It is 1 if
 * `window` is NULL. */
double rows_visible_share(const snapshot *window, unsigned t);

/* A row's `skew`, from the number of reuses in the rows on either side. */
double rows_skew(unsigned t, const double reuses[GRID_T_ROWS]);

typedef struct {
    double mean, variance;
} moments;

/* Of the points' bytes, weighted by their bytes or else by their requests. 0 without any weight. */
moments moments_of(distribution list, bool by_bytes);

/* Reads a function that is known at each row's middle, and is 0 at time 0. */
double rows_interpolate(const double at_middles[GRID_T_ROWS], double seconds);
