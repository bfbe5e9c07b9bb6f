/* Each class's reuses, by the time since the last use and by reuse distance: the class's own
 * distinct bytes in between. A cell is one octave each way. */
#pragma once

#include "collector/query/subject.h"

enum {
    HEATMAP_ROWS = 1 + (GRID_T_ROWS >> GRID_T_BITS),
    HEATMAP_COLUMNS = 1 + (GRID_S_CELLS >> GRID_S_BITS),
};

/* The upper edges of a row and of a column. */
double heatmap_top_s(unsigned row);
double heatmap_top_bytes(unsigned column);

typedef struct {
    const char *name;
    volume total, cells[HEATMAP_ROWS][HEATMAP_COLUMNS];
    double reuses;
    /* The median and the 90th percentile of the reuses, each way. NAN if there are none. */
    double half_s, half_bytes, most_s, most_bytes;
} heatmap_class;

/* Starts zeroed. */
typedef struct {
    text_list names;
    heatmap_class *classes; /* once it is finished, the one with the most bytes is first */
    size_t count;
} heatmap;

/* Clear the heat map whether or not this succeeds. */
bool heatmap_query(const subject *s, heatmap *h, provenance *p, error *err);
void heatmap_clear(heatmap *h);

/* The two steps of that, for a caller that reads the windows. The first is a source_window_fn. */
bool heatmap_add(void *h, const snapshot *window, error *err);
void heatmap_finish(heatmap *h);
