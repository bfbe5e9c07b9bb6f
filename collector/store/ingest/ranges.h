/* Sets of snapshots' sequence numbers, as ranges within streams.
 *
 * What a stored snapshot accounts for is its members: an agent's is its own id, and a merge's are
 * its contributors. No two stored snapshots have a member in common, so each line counts once. */
#pragma once

#include "core/descriptor/snapshot.h"

/* Zeroed, it is empty. Normalize it before asking about it. */
typedef struct {
    snapshot_id *items;
    size_t count;
} range_set;

void ranges_add(range_set *set, snapshot_id id);
void ranges_add_members(range_set *set, const snapshot *s);
/* Sorts, and joins ranges that touch. */
void ranges_normalize(range_set *set);
void ranges_clear(range_set *set);

/* How many numbers it has. */
uint64_t ranges_size(const range_set *set);
bool ranges_within(const range_set *part, const range_set *whole);

/* As stored: stream, first and last, each in 8 bytes with the lowest first. */
void ranges_pack(const range_set *set, buffer *out);
void ranges_unpack(range_set *set, const char *bytes, size_t length);
