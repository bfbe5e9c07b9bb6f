/* Joins the snapshots of one window into those of one cache that takes all their traffic. */
#pragma once

#include "collector/calculus/operators.h"
#include "core/base/text.h"

/* Holds the stack that a replay carries from window to window. One
 * thread's own; several threads may each have one. */
typedef struct merger merger;

typedef struct {
    bool pooled; /* forces a replay; otherwise the samples' overlap chooses between that and ⊕ */
    bool lone;   /* there is only one cache, so no state is kept between windows */
    /* Each cache is a child of this size, and the merge is their parent. 0 for no children. */
    double behind_bytes;
    double users;        /* the merge takes this share of the requests, at random; 0 for all */
    size_t most_objects; /* that a replay remembers, at 32 to 64 bytes each; 0 for 6 MB of them */
    /* NULL, unless the caller picks classes by name afterwards. A second scan is then kept if it
     * has other class names, and the classes listed are never pooled with others. It must outlive
     * the merger. */
    const text_list *apart;
} merge_settings;

merger *merger_new(const merge_settings *settings);

/* A merger in the same state, in a few milliseconds. A merger can take each window only once. So a
 * window that may have to be merged again is merged on a copy, and given to the original when the
 * next window begins. */
merger *merger_copy(const merger *m);
void merger_free(merger *m);

/* Counts over the merges so far. */
typedef struct {
    size_t windows[SNAPSHOT_REPLAYED + 1]; /* by the method that this merger used on them */
    size_t most_caches;                    /* in one window */
    size_t rescans;                        /* inputs that were a second scan, and left out */
    volume sampled, unsampled;             /* traffic whose samples could be compared, and not */
    volume shared;                         /* traffic of classes that were found to be shared */
    double unread_requests;                /* of shards that were missing beside others */
    bool began_late; /* a replay lacked windows that the servers' own stacks have seen */
} merge_findings;

const merge_findings *merger_findings(const merger *m);

/* Adds an earlier window's snapshots, or their merge, so that a replay starts warm. It is cheap,
 * as it convolves nothing. The servers' own snapshots warm it better than their merge does.
 * Windows must come in time order, here and in merger_merge(). */
void merger_warm(merger *m, const snapshot *const *snapshots, size_t count);

/* Merges at least one snapshot, all within the window of the longest. Parts of one cache's window
 * add; a repeat, or a second scan of the same log, counts once; then the caches are joined, and
 * classes of the same name become one. The result has the union of the samples, the sums of the
 * caches' sizes and of the line counts (once for all the shards of a log), the `method` that was
 * used, what they hit apart in `deployed`, and every distinct input's id in `contributors`. Its own
 * id and revision are zero. A cache of an earlier window that is missing from this one still has
 * its bytes in the result. */
snapshot *merger_merge(merger *m, const snapshot *const *snapshots, size_t count);

/* The same, for a caller that goes on to calculus_cache(): if the result's `method` is not
 * SNAPSHOT_MEASURED, its classes may lack `depths` and `held`. */
snapshot *merger_merge_classes(merger *m, const snapshot *const *snapshots, size_t count);
