/* Saves the windows of a mix as a snapshot file, which can be read as that of a scan. */
#pragma once

#include "collector/source/sink.h"

/* Of the sink, set only `file`. End with sink_finish(). */
typedef struct {
    const char *class_name; /* all the classes are added into one of this name; or NULL */
    bool simplified;        /* leave out the all-sequence part (section 4.4 of the paper) */
    scan_sink sink;
} saver;

/* A source_window_fn, whose context is the saver. */
bool save_window(void *saver, const snapshot *window, error *err);
