/* The caches that a merge has seen, called its members. A server that falls silent still has its
 * bytes in the merged cache, where they add to the reuse distances of the other servers' older
 * objects. */
#pragma once

#include "collector/calculus/caches.h"
#include "collector/calculus/tallies.h"

/* A zeroed one is empty. */
typedef struct {
    struct member *members;
    size_t count, silent_count; /* the silent ones had no snapshot in the latest window */
    /* By member number, less 1: its traffic now comes under another name, as when a POP's merge
     * takes the place of its servers. */
    bool *replaced;
    size_t numbers;
    uint32_t stacks;
} membership;

membership membership_copy(const membership *r);
void membership_free(membership *r);

/* Which member one of a window's caches is. */
typedef struct {
    uint32_t member;         /* from 1; it stays the same after a restart */
    uint32_t stack;          /* the same, but a restart that lost the stack changes it */
    bool has_unseen_history; /* its stack holds requests of windows that the merge never saw */
} member_id;

/* Recognises a window's caches, and writes an entry for each. */
void membership_update(membership *r, const snapshot *window, const cache_set *caches,
                       member_id *entries);

/* Adds a class without requests for each class name that the silent members had. */
void membership_add_silent(const membership *r, const snapshot *window, descriptor_list *classes);

/* Whether a cache covers so little of the merged window that its classes need membership_pad(). */
bool membership_needs_padding(const snapshot *cache, const snapshot *window);

/* A copy of a class, with spans for the time before its cache's first request and after its last.
 */
descriptor membership_pad(const descriptor *d, const snapshot *cache, const snapshot *window);
