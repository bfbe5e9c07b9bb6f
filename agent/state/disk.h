/* Files that appear whole or not at all, and stay through a power cut. */
#pragma once

#include <stdio.h>

#include "core/base/error.h"

typedef struct {
    FILE *stream; /* write here; disk_commit() notices any failure */
    char *path, *draft_path;
    const char *directory;
} disk_draft;

/* Until it is committed, the file has a hidden name that ends in .tmp. */
bool disk_begin(disk_draft *d, const char *directory, const char *name, error *err);
/* Ends the draft either way. After a failure an earlier file of that name is as it was. */
bool disk_commit(disk_draft *d, error *err);

bool disk_put(const char *directory, const char *name, const void *bytes, size_t length,
              error *err);

/* These do what they can, and report nothing. */
void disk_remove(const char *directory, const char *name);
void disk_rename(const char *directory, const char *from, const char *to);

/* Makes it and its parents if need be, and checks that it can be written. */
bool disk_make_directory(const char *path, unsigned mode, error *err);
/* Whether that would work, without doing it. */
bool disk_check_directory(const char *path, error *err);
