/* A feed of the snapshots in files. It keeps their heads in memory, and reads one body at a time.
 */
#pragma once

#include <stdio.h>

#include "collector/source/feed.h"
#include "collector/tracegen/spans.h"

typedef struct file_feed file_feed;

/* Add its files, and then call file_feed_finish(). */
file_feed *file_feed_new(selection which);

/* Checks every frame's checksum. */
bool file_feed_add_path(file_feed *f, const char *path, error *err);

/* A temporary file that the feed owns. Write frames to it, then call file_feed_add_temporary(). */
FILE *file_feed_open_temporary(file_feed *f, const char *name, error *err);
bool file_feed_add_temporary(file_feed *f, error *err);
/* The same, for what a collector gave: it has settled a relative selection by its own clock. */
bool file_feed_add_download(file_feed *f, error *err);

/* The time that the snapshots so far cover. False if that is none. */
bool file_feed_times(const file_feed *f, span_times *times);

/* Puts the snapshots in order, and drops repeats and replaced revisions. Fails if none is selected,
 * or if `ok` is false, and then frees `f`. */
feed *file_feed_finish(file_feed *f, bool ok, error *err);

typedef bool file_feed_pop_fn(void *context, const char *pop, feed *snapshots, error *err);

/* Hands over a feed from file_feed_finish() once for each POP, narrowed to that POP's snapshots. */
bool file_feed_each_pop(feed *files, file_feed_pop_fn *on_pop, void *context, error *err);
