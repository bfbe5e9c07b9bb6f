/* Joins the snapshots of one window into those of one cache that takes all their traffic. */
#pragma once

#include "core/base/error.h"
#include "core/descriptor/snapshot.h"

/* Holds FFTW's plans and buffers, and the stack that a replay carries from window to window. One
 * thread's own; several threads may each have one. */
typedef struct merger merger;

/* `pooled` forces a replay. Otherwise the samples' overlap chooses between that and the calculus.
 */
merger *merger_new(bool pooled);
void merger_free(merger *m);

/* Shows it an earlier window's snapshots, or their merge, so that a replay starts warm. Cheap: it
 * reads only the samples. Windows must come in time order, here and in merger_merge(). */
void merger_warm(merger *m, const snapshot *const *snapshots, size_t count);

/* Merges at least one snapshot, all within the window of the longest. Parts of one cache's window
 * add; a repeat, or a second scan of the same log, counts once; then the caches are joined, and
 * classes of the same name become one. The result has the union of the samples, the sums of the
 * line counts and of the caches' sizes, the `method` that was used, and every distinct input's id
 * in `contributors`. Its own id and revision are zero. */
snapshot *merger_merge(merger *m, const snapshot *const *snapshots, size_t count);
