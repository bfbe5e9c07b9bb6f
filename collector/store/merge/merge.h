/* Makes a POP's merges from what is stored. It only reads, so it runs off the loop. */
#pragma once

#include "collector/store/merge/mergers.h"

/* The merge of the one window that is the whole of `span`, as revision `version`. */
snapshot *store_merge_window(merger_cache *cache, store *s, const window_span *span,
                             int64_t version, error *err);

/* The sum over time of a span's windows, none of them pending, as one window and one revision.
 * Their merges are added; where windows overlap, their snapshots are merged anew first. */
snapshot *store_sum_windows(store *s, const window_span *span, int64_t version, error *err);

/* Cuts the classes' samples so that they have at most about this many entries together. */
void merge_limit_samples(snapshot *s, size_t entries);

/* Joins light cells, so that the classes together have a few thousand. */
void merge_limit_cells(snapshot *s);
