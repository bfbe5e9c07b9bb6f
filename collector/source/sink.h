/* Writes snapshots to a file that appears whole or not at all. */
#pragma once

#include <stdio.h>

#include "core/descriptor/snapshot.h"

/* Appends a frame. The stream's error flag tells of a failure. */
void sink_write(FILE *file, const snapshot *s);

/* A snapshot_sink, whose context is the FILE. */
void sink_take(void *file, snapshot *s);

typedef struct {
    FILE *file;
    const char *path;
    char *draft_path; /* NULL if `file` is the destination itself: standard output, or a device */
} sink;

/* "-" is standard output. */
bool sink_open(sink *out, const char *path, error *err);

/* Puts the file in place if `keep`, else leaves what was there. False if it is not in place. */
bool sink_close(sink *out, bool keep, error *err);

/* Whether both paths name one regular file. */
bool sink_would_replace(const char *path, const char *other);

/* A nameless file under TMPDIR, in which snapshots can wait so that memory does not grow. */
FILE *sink_temporary(error *err);
