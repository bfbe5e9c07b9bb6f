/* Thinned frames, in which the store keeps snapshots and merges once they are no longer recent.
 * Totals and all that the log itself said stay exact. Cells are rounded, and the sample is cut.
 *
 * Such a frame is the bytes "CPT" and a version, then an ordinary frame of the snapshot without its
 * cells, and then those as columns (cells.h). It never leaves the store. */
#pragma once

#include "core/descriptor/snapshot.h"

/* Appends the thinned frame. The snapshot is then fit only to be freed. */
void thin_encode(snapshot *s, buffer *out);

bool thin_sniff(const void *bytes, size_t length);

/* Reads exactly one thinned frame. */
snapshot *thin_decode(const void *frame, size_t length, error *err);
