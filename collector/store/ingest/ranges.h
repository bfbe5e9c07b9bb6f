/* Sets of snapshots' numbers, and the store's ledger of those that it has counted.
 *
 * What a stored snapshot accounts for is its members: an agent's is its own id, and a merge's are
 * its contributors. No two stored snapshots have a member in common, so each line counts once. */
#pragma once

#include "collector/store/sql.h"
#include "core/descriptor/snapshot.h"

/* Zeroed, it is empty. The queries need it tidy. */
typedef struct {
    snapshot_id *items;
    size_t count;
} range_set;

void ranges_add(range_set *set, snapshot_id id);
void ranges_add_members(range_set *set, const snapshot *s);
/* Sorts, and joins ranges that touch. */
void ranges_tidy(range_set *set);
void ranges_clear(range_set *set);

/* How many numbers it has. */
uint64_t ranges_size(const range_set *set);
bool ranges_within(const range_set *part, const range_set *whole);

/* As stored: stream, first and last, each in 8 bytes with the lowest first. */
void ranges_pack(const range_set *set, buffer *out);
void ranges_add_column(range_set *set, sqlite3_stmt *row, int column);

/* How many of the set's numbers have been counted. */
uint64_t ledger_known(sql *db, const range_set *set);
void ledger_add(sql *db, const range_set *set, int64_t expires_from_s);
/* Of numbers that were all counted. */
void ledger_remove(sql *db, const range_set *set);
