/* Files that appear whole or not at all: each is written under another name, and then renamed. */
#pragma once

#include <stdio.h>

#include "core/base/error.h"

typedef enum {
    /* What a user asked for. "-" is standard output. A device or a link is written in place. */
    FILE_OUTPUT,
    /* An output that is always written in place, so that it can be followed as it grows. */
    FILE_GROWING,
    /* Survives a power cut. It must have one writer: the draft is always .NAME.tmp, so that a crash
     * leaves at most one behind. */
    FILE_STATE,
    /* Survives a power cut, and only its owner may read it. */
    FILE_BACKUP,
} file_kind;

typedef struct {
    FILE *file; /* write here; file_draft_close() notices any failure */
    file_kind kind;
    char *path;
    char *draft_path; /* NULL if `file` is the destination itself */
} file_draft;

bool file_draft_open(file_draft *d, const char *path, file_kind kind, error *err);

/* Puts the file in place if `keep`. False if it is not in place, and then an earlier file of that
 * name is as it was. Without `keep` it does not touch `err`. */
bool file_draft_close(file_draft *d, bool keep, error *err);

/* Those two steps, for bytes that are all in memory. */
bool file_write(const char *path, file_kind kind, const void *bytes, size_t length, error *err);

/* Makes the creation, renaming or removal of `path` survive a power cut. */
bool file_sync_name(const char *path);

/* Fills `err` from errno for a path that cannot be written, and is false. */
bool file_cannot_write(const char *path, error *err);

/* A file with no name, to write and read, in `directory`, or under $TMPDIR if that is NULL. */
FILE *file_temporary(const char *directory, error *err);
