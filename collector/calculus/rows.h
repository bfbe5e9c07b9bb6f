/* A descriptor laid out row by row, as the operators read it. */
#pragma once

#include "core/descriptor/snapshot.h"

/* A weight at a number of distinct bytes. A span's weight is its chance, in `requests`. */
typedef struct {
    double bytes;
    volume weight;
} atom;

/* In order of bytes. */
typedef struct {
    const atom *atoms;
    size_t count;
} atom_list;

typedef struct {
    atom_list reuses;
    atom_list spans;     /* over the whole window; never empty */
    atom_list met_spans; /* those that a reuse of this row can meet: see rows_reach() */
    volume reused;       /* the sum of `reuses` */
    double footprint;    /* the mean of `met_spans`, and never less than the row before's */
    double drift;        /* by what part of itself the footprint grows over half of the row */
    double lean;         /* how far above the middle of the row its reuses lie, in halves of it */
} row;

typedef struct {
    row at[GRID_T_ROWS];
    unsigned count; /* past this, rows have no reuses, and the last one's spans */
    atom *storage;
} rows;

/* A descriptor with reuses and no spans is the simplified one (section 4.4): its reuses stand in
 * for them. `window` gives the times for rows_reach(); if it is NULL, that is taken to be 1. */
rows *rows_new(const descriptor *d, const snapshot *window);
void rows_free(rows *r);

/* The last part of the window in which the stack was old enough to see a reuse of this row. In a
 * log's first hour, a reuse after 50 minutes meets only the spans of the last 10. */
double rows_reach(const snapshot *window, unsigned t);

/* A row's lean, from the number of reuses in the rows on either side. */
double rows_lean(unsigned t, double before, double after);

/* The mean bytes of atoms, by their `requests`; 0 if they have none. */
double atoms_mean(atom_list list);

/* Reads a function that is known at each row's middle, and is 0 at time 0. */
double rows_interpolate(const double at_middles[GRID_T_ROWS], double seconds);
