/* A histogram of traffic on one of the logarithmic grids of grid.h. Adding a range takes constant
 * time, however many cells it covers. */
#pragma once

#include "core/descriptor/descriptor.h"

typedef struct {
    unsigned bits, cells;
    unsigned first, last; /* the cells that were touched; first > last if none was */
    volume weights[GRID_DEPTH_CELLS];
    volume steps[GRID_DEPTH_CELLS]; /* the change in weight per byte at the bottom of each cell */
} log_histogram;

/* The initial values of an empty one. */
#define LOG_HISTOGRAM_OF_S_CELLS GRID_S_BITS, GRID_S_CELLS, GRID_S_CELLS
#define LOG_HISTOGRAM_OF_DEPTH_CELLS GRID_DEPTH_BITS, GRID_DEPTH_CELLS, GRID_DEPTH_CELLS

/* Spreads `weight` evenly between two sizes. */
void log_histogram_add(log_histogram *h, double low_bytes, double high_bytes, volume weight);

/* The same around `bytes`, over at least the width of an s cell, which keeps the mean. */
void log_histogram_add_near(log_histogram *h, double bytes, double half_width, volume weight);

/* Each appends the histogram's cells to the descriptor's, by MEM_PUSH, and empties the histogram.
 * A span's seconds are the weight's `requests`. */
void log_histogram_take_reuses(log_histogram *h, descriptor *d, unsigned row);
void log_histogram_take_spans(log_histogram *h, descriptor *d, unsigned row);
void log_histogram_take_depths(log_histogram *h, descriptor *d);
