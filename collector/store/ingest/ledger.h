/* The ledger: every sequence number that the store has counted. Sets must be normalized. */
#pragma once

#include "collector/store/ingest/ranges.h"
#include "collector/store/store.h"

/* How many of the set's numbers have been counted. */
uint64_t store_ledger_known(store *s, const range_set *set);
void store_ledger_add(store *s, const range_set *set, int64_t expires_from_s);
/* Of numbers that were all counted. */
void store_ledger_remove(store *s, const range_set *set);
