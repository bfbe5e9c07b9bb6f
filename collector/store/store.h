/* The collector's SQLite database, as those who read it see it. A `store` is one connection, and is
 * one thread's own. store_schema.c describes the tables. */
#pragma once

#include "collector/source/feed.h"
#include "collector/store/sql.h"

typedef struct store store;

/* For a module's own tables. */
sql *store_sql(store *s);

/* Whether the job that holds this reader is out of time, or the collector is stopping. */
bool store_expired(const store *s);

/* ---- Snapshots ---- */

typedef enum {
    STORE_AUTO,   /* hours if the selected windows span more than six, else the finest */
    STORE_FINEST, /* the shortest windows that are still kept */
    STORE_HOURS,  /* whole hours, where they have been added up */
} store_resolution;

/* How a feed of merges is read. Zeroed, it has all that was ever acknowledged. */
typedef struct {
    int resolution; /* a store_resolution */
    /* Takes each window's last stored merge, if any, and does not merge what came since. Quick. */
    bool settled;
} store_reading;

/* Each POP's merges or, if `which` names a server or is by_server, the snapshots that they were
 * made from. `how` may be NULL. An empty selection is an empty feed. Close it before the job ends.
 */
feed *store_feed(store *s, const selection *which, const store_reading *how, error *err);

/* How many snapshots such a feed has. */
size_t store_feed_length(const feed *f);

/* The end of the fleet's newest window, which one server's wild clock does not move, or 0. "The
 * last day" is what follows this less a day; a few servers may be a window ahead of it. */
int64_t store_newest_s(store *s);

/* The end of the latest window whose time is believed, or of any if none is. A span that is given
 * only by its length ends here, so that it leaves out what a wild clock sent. */
int64_t store_believed_s(store *s);

/* Adds the name of each POP, in order. */
bool store_pops(store *s, text_list *names, error *err);
