/* Writes snapshots to a stream, whose error flag tells of a failure. */
#pragma once

#include <stdio.h>

#include "core/descriptor/snapshot.h"

/* Appends one frame. */
void sink_write(FILE *file, const snapshot *s);

/* The snapshots of one scan. The last is marked, so that a reader can tell if the file was cut
 * short. Set `file` and zero the rest. */
typedef struct {
    FILE *file;
    snapshot *last; /* not yet written */
    uint64_t count, lines;
    volume total;
} scan_sink;

/* A snapshot_sink, whose context is the scan_sink. */
void sink_add(void *sink, snapshot *s);

/* Writes the last snapshot, and marks it as the last if the scan is `complete`. */
void sink_finish(scan_sink *sink, bool complete);

/* The windows of a mix, saved so that they read as one scan. */
typedef struct {
    const char *class_name; /* all the classes are added into one of this name; or NULL */
    bool simplified;        /* leave out the all-sequence part (section 4.4 of the paper) */
    scan_sink sink;
} mix_sink;

/* A source_window_fn, whose context is the mix_sink. */
bool sink_save_window(void *sink, const snapshot *window, error *err);
