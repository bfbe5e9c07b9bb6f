/* Piles up traffic on one of the logarithmic grids of grid.h, in constant time for each range. */
#pragma once

#include "core/descriptor/descriptor.h"

typedef struct {
    unsigned bits, cells;
    unsigned first, last; /* the cells that were touched; first > last if none was */
    volume *weights;
    volume *steps; /* by how much the weight of a byte changes at the bottom of each cell */
} heap;

heap heap_of_s_cells(void);
heap heap_of_depth_cells(void);
void heap_free(heap *h);

/* Spreads `weight` evenly between two sizes. */
void heap_add(heap *h, double low_bytes, double high_bytes, volume weight);

/* The same around `bytes`, over at least the width of an s cell, which keeps the mean. */
void heap_add_near(heap *h, double bytes, double half_width, volume weight);

/* Each appends what was piled up to the descriptor's cells, by MEM_PUSH, and empties the heap. A
 * span's seconds are the weight's `requests`. */
void heap_take_reuses(heap *h, descriptor *d, unsigned row);
void heap_take_spans(heap *h, descriptor *d, unsigned row);
void heap_take_depths(heap *h, descriptor *d);
