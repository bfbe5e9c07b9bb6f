/* The stored servers, and the summaries of their windows. Nothing here decodes a frame. */
#pragma once

#include "collector/store/clock.h"
#include "collector/store/summary.h"
#include "core/descriptor/quality.h"

/* One cache: a server, a shard of one, or with no name a POP that another collector merged. */
typedef struct {
    int64_t id; /* small and positive */
    char *pop, *name;
    int64_t shard, shards;
    server_clock clock;
    int64_t doubted;     /* how many of its snapshots are set aside for their time */
    double rescanned_s;  /* the wall time at which it last sent lines a second time, or 0 */
    log_quality quality; /* of the window that it sent last */
    char *agent_version; /* in that window; may be empty */
} store_server;

typedef struct {
    store_server *items;
    size_t count;
} store_servers;

/* Those of the selection's POP and server, in order of POP, name and shard. */
store_servers store_list_servers(store *s, const selection *which);
void store_servers_free(store_servers *list);

/* For ingest: takes the quality and the agent's version of a server's next snapshot, whether or
 * not its time is believed. */
void store_follow_quality(store *s, int64_t server_id, const snapshot *head,
                          const log_quality *next);

/* Adds the name of each POP, in order. */
bool store_pops(store *s, text_list *names, error *err);

/* Returns false to stop. */
typedef bool summary_row_fn(void *context, const summary_row *row);

/* Visits POPs' windows in time order. If `which` names a server it visits that server's snapshots
 * in time order. Otherwise, if `which` is by_server, it visits all servers' snapshots, window by
 * window. */
void store_each_summary(store *s, const selection *which, summary_row_fn *visit, void *context);

/* The sum of the lengths of the selected windows, in the POP where that is highest. */
int64_t store_covered_s(store *s, const selection *which);

/* A POP's logged hit_requests, miss_requests, hit_bytes or miss_bytes so far; false if its logs
 * have no cache status. It never falls: what is taken back is made up from what comes next. */
bool store_read_hits(store *s, const char *pop, const char *name, double *value);
/* For ingest: counts a change in a window's sums. store_show_hits() ends a batch of changes. */
void store_count_hits(store *s, const char *pop, const summary *was, const summary *is);
void store_show_hits(store *s);

typedef struct {
    int64_t pops, servers, windows;
    int64_t oldest_s; /* the start of the first window */
    double lines, requests, bytes;
} store_totals;

store_totals store_read_totals(store *s);
