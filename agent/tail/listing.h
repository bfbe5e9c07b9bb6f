/* Lists the files that belong to a path or a glob: the live logs and their rotated forms. It judges
 * by names alone. */
#pragma once

#include <stdint.h>
#include <sys/stat.h>

#include "core/base/text.h"

/* In the order in which they are matched to cursors. */
typedef enum {
    ROLE_LIVE,    /* the pattern names it, and it does not look rotated */
    ROLE_NAMED,   /* the pattern names it, but it is compressed or looks rotated */
    ROLE_ROTATED, /* the rotated form of a name that the pattern would match */
    ROLE_OTHER,   /* any other file in the same directory */
    ROLE_NONE,    /* nothing that can be read as a log */
} listing_role;

/* `glob` is the last part of a pattern. */
listing_role listing_role_of(const char *glob, const char *name);

/* Whether the extension is .gz or .zst, and whether it is one that the agent cannot read. */
bool listing_looks_compressed(const char *name);
bool listing_looks_unreadable(const char *name);

typedef struct {
    char *path;
    struct stat status;
    listing_role role;
    size_t pattern; /* as given to listing_add() */
    bool claimed;   /* for the caller's use */
} listing_entry;

/* Starts zeroed, but for the callback. */
typedef struct {
    bool (*wants_other)(void *context, uint64_t inode);
    void *context;
    listing_entry *entries; /* regular files, with links followed */
    size_t count;
    text_list directories;
} listing;

/* With `archive`, whatever the pattern names is ROLE_ROTATED. */
void listing_add(listing *l, const char *pattern, size_t index, bool archive);

/* Sorts the entries, and keeps each file once, in its first role. Call it before listing_find(). */
void listing_finish(listing *l);
listing_entry *listing_find(const listing *l, uint64_t device, uint64_t inode);

void listing_free(listing *l);
