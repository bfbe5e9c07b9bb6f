/* Writes snapshots to a file. */
#pragma once

#include <stdio.h>

#include "core/base/file.h"
#include "core/descriptor/snapshot.h"

/* Appends a frame. The stream's error flag tells of a failure. */
void sink_write(FILE *file, const snapshot *s);

/* A snapshot_sink, whose context is the FILE. */
void sink_take(void *file, snapshot *s);

/* Whether both paths name one regular file. */
bool sink_would_replace(const char *path, const char *other);
