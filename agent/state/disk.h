/* The files and directories that the agent writes. Each change survives a power cut. */
#pragma once

#include "core/base/file.h"

/* Replaces a file whole, or leaves it as it was. */
bool disk_put(const char *directory, const char *name, const void *bytes, size_t length,
              error *err);

/* These ignore failure. */
void disk_remove(const char *directory, const char *name);
void disk_rename(const char *directory, const char *from, const char *to);

/* Makes a directory and its parents if need be, and checks that it can be written. */
bool disk_make_directory(const char *path, unsigned mode, error *err);
/* Whether that would work, without doing it. */
bool disk_check_directory(const char *path, error *err);
