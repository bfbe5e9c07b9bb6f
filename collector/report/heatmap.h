/* Each class's descriptor as a heat map: its reuses, by the time since the last use and by the
 * class's own distinct bytes in between. A cell is one octave each way. */
#pragma once

#include "collector/report/report.h"
#include "core/descriptor/snapshot.h"

enum { HEATMAP_CLASSES = 20 }; /* that are shown unless more are asked for */

typedef struct heatmap heatmap;

heatmap *heatmap_new(void);
void heatmap_free(heatmap *h);

/* Adds a window. It is a source_window_fn whose context is the heat map. */
bool heatmap_add(void *h, const snapshot *window, error *err);

/* Adds the tables `cells` and `reuse`, for the `most` classes with the most bytes, largest first.
 */
void heatmap_report(const heatmap *h, size_t most, report *out);
