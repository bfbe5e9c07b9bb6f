/* Saves the windows of a mix as a snapshot file, which then stands by itself as a scan's does. */
#pragma once

#include "collector/calculus/operators.h"
#include "collector/source/sink.h"

typedef struct {
    const char *path;
    const char *class_name; /* all the classes become one of this name, by ⊕; or NULL */
    bool simplified;        /* leave out the all-sequence part (section 4.4 of the paper) */
} save_settings;

typedef struct {
    const save_settings *settings;
    file_draft file;
    uint64_t stream, count;
    snapshot *held; /* until it is known whether it is the last */
} saver;

/* `settings` must outlive the saver. If this succeeds, save_close() must follow. */
bool save_open(saver *s, const save_settings *settings, error *err);

void save_window(saver *s, const snapshot *window);

/* As file_draft_close(). */
bool save_close(saver *s, bool keep, error *err);
