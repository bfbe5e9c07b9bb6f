/* A feed of the snapshots in files. It holds their heads, and reads each body when its turn comes.
 */
#pragma once

#include <stdio.h>

#include "collector/source/feed.h"
#include "collector/tracegen/spans.h"

typedef struct file_feed file_feed;

/* `which` must outlive the calls that add to it. */
file_feed *file_feed_new(const selection *which);

/* Each checks every frame's checksum. The stream must be seekable, and becomes the feed's. */
bool file_feed_add_path(file_feed *f, const char *path, error *err);
bool file_feed_add_stream(file_feed *f, FILE *stream, const char *name, error *err);

/* The time that the snapshots so far cover. False if that is none. */
bool file_feed_times(const file_feed *f, span_times *times);

/* Puts the snapshots in order, and drops repeats and replaced revisions. Fails if none is selected,
 * or a scan's file has lost some. `f` is used up either way. */
feed *file_feed_finish(file_feed *f, error *err);

void file_feed_free(file_feed *f);
