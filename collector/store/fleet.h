/* The stored servers, and the summaries of their windows. Nothing here decodes a frame. */
#pragma once

#include "collector/store/store.h"
#include "collector/store/summary.h"

/* One cache: a server, a shard of one, or with no name a POP that another collector merged. */
typedef struct {
    int64_t id; /* small and positive */
    char *pop, *name;
    int64_t shard, shards;
    double heard_s;   /* the wall time of its last snapshot */
    int64_t newest_s; /* its latest plausible log time, or 0 */
    int64_t said_s;   /* the log time of its last snapshot, plausible or not */
} store_server;

typedef struct {
    store_server *items;
    size_t count;
} store_servers;

/* Those of the selection's POP and server, in order of POP, name and shard. */
store_servers store_list_servers(store *s, const selection *which);
void store_servers_free(store_servers *list);

/* Adds the name of each POP, in order. */
bool store_pops(store *s, text_list *names, error *err);

/* The summary of a POP's window, or of a server's snapshot. */
typedef struct {
    int64_t cache; /* the server's id, or the lowest id among the POP's servers */
    int64_t start_s, length_s, servers;
    summary sums;
} summary_row;

/* Returns false to stop. */
typedef bool summary_row_fn(void *context, const summary_row *row);

/* Visits POPs' windows, in order of start_s / step_s, then of cache, then of time. If `which` names
 * a server it visits that server's snapshots in the same order. Otherwise, if `which` is by_server,
 * it visits all servers' snapshots, window by window. */
void store_each_summary(store *s, const selection *which, int64_t step_s, summary_row_fn *visit,
                        void *context);

/* The sum of the lengths of the selected windows, in the POP where that is highest. */
int64_t store_covered_s(store *s, const selection *which);

typedef struct {
    char *pop; /* for the caller to free */
    double end_s, servers;
    summary sums;
} store_pop_window;

/* Each POP's newest window that has had its first merge, and so has waited for its servers. Gives
 * up to `most`, the busiest first, and returns how many. */
size_t store_newest_windows(store *s, store_pop_window *out, size_t most);

typedef struct {
    int64_t pops, servers, windows;
    int64_t oldest_s; /* the start of the first window */
    double lines, requests, bytes;
} store_totals;

store_totals store_read_totals(store *s);
