/* Lays sources from different dates over each other, by time of day. */
#pragma once

#include "collector/source/feed.h"

/* A feed of all that `f` has, in which each source is moved back by whole days to start as near as
 * it can to the earliest. A source is one scan, or one server's agent. `f` stays the caller's.
 * `common_share` is the part of the whole span that every source covers. */
feed *align_feed(feed *f, double *common_share, error *err);

/* How far that moves a source that starts at `from_us`. */
int64_t align_shift_us(int64_t from_us, int64_t earliest_us);
