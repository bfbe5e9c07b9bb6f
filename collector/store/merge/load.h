/* Reads the servers' snapshots of a span into bounded memory, however large the POP is. */
#pragma once

#include "collector/store/windows.h"

/* Zeroed, it is empty. */
typedef struct {
    snapshot **items;
    size_t count;
} snapshot_list;

/* In an order that does not depend on their arrival. If they are many, each has fewer cells and a
 * smaller sample than it came with; totals are whole. A failure leaves the list empty. */
bool store_load_snapshots(store *s, const window_span *span, snapshot_list *list, error *err);
void snapshot_list_clear(snapshot_list *list);
