/* Piles up traffic on one of the logarithmic grids of grid.h, in constant time for each range. */
#pragma once

#include "core/descriptor/descriptor.h"

typedef struct {
    unsigned bits, cells;
    unsigned first, last; /* the cells that were touched; first > last if none was */
    volume *weights;
    volume *steps; /* by how much the weight of a byte changes at the bottom of each cell */
} log_histogram;

log_histogram log_histogram_of_s_cells(void);
log_histogram log_histogram_of_depth_cells(void);
void log_histogram_free(log_histogram *h);

/* Spreads `weight` evenly between two sizes. */
void log_histogram_add(log_histogram *h, double low_bytes, double high_bytes, volume weight);

/* The same around `bytes`, over at least the width of an s cell, which keeps the mean. */
void log_histogram_add_near(log_histogram *h, double bytes, double half_width, volume weight);

/* Each appends what was piled up to the descriptor's cells, by MEM_PUSH, and empties the histogram.
 * A span's seconds are the weight's `requests`. */
void log_histogram_take_reuses(log_histogram *h, descriptor *d, unsigned row);
void log_histogram_take_spans(log_histogram *h, descriptor *d, unsigned row);
void log_histogram_take_depths(log_histogram *h, descriptor *d);
