/* The caches that a merge has met. A server that falls silent still has its bytes in the cache that
 * the merge imagines, and they push the other servers' older objects down. */
#pragma once

#include "collector/calculus/caches.h"

typedef struct roster roster;

roster *roster_new(void);
roster *roster_copy(const roster *r);
void roster_free(roster *r);

/* What the roster knows of one of a window's caches. */
typedef struct {
    uint32_t member;  /* from 1; it outlasts a restart */
    uint32_t stack;   /* the same, but a restart that lost the stack changes it */
    bool unseen_past; /* its stack holds requests of windows that the roster was not shown */
} roster_entry;

/* Recognises a window's caches, and writes an entry for each. */
void roster_call(roster *r, const snapshot *window, const cache_set *caches, roster_entry *entries);

/* Whether a member's traffic now comes under another name: a POP's merge for its servers, or back.
 */
bool roster_replaced(const roster *r, uint32_t member);

/* How many members were silent in the window that was called. */
size_t roster_silent_count(const roster *r);

/* Appends, by MEM_PUSH, a class without requests for each name that silent members had. */
void roster_add_silent(const roster *r, const snapshot *window, descriptor **classes,
                       size_t *count);

/* Whether a cache covers so little of the merged window that its classes need roster_pad(). */
bool roster_needs_padding(const snapshot *cache, const snapshot *window);

/* A copy of a class, with spans for the time before its cache's first request and after its last.
 */
descriptor roster_pad(const descriptor *d, const snapshot *cache, const snapshot *window);
