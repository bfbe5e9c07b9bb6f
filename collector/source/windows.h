/* Reads a feed a window at a time. Where lengths differ, the longest sets the window. */
#pragma once

#include "collector/source/feed.h"

/* Set `feed` and zero the rest. It rewinds the feed at the first use. */
typedef struct {
    feed *feed;
    snapshot **snapshots; /* of the window that was read last; the reader owns them */
    size_t count;
    snapshot *next;
    bool begun;
} window_reader;

/* Reads the next window. Past the last, `count` is 0. */
bool windows_read(window_reader *r, error *err);

/* Leaves the feed open. */
void windows_close(window_reader *r);
