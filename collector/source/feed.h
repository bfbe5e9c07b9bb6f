/* Snapshots as they were stored, one by one, in order of their windows' starts. A feed is made from
 * the operands of a command (open.h) or from the collector's store. */
#pragma once

#include "core/base/options.h"
#include "core/descriptor/snapshot.h"

/* Which snapshots count. Zeroed, all of them do. */
typedef struct {
    const char *pop, *server;
    double since_s, until_s; /* windows that end after `since_s` and start before `until_s` */
    /* The reader needs each server's own snapshots. Otherwise a collector may give its stored
     * merge of a POP in their place. */
    bool by_server;
} selection;

bool selection_takes(const selection *which, const snapshot *s);

/* An implementation puts this first in a struct of its own. */
typedef struct feed feed;
struct feed {
    /* The caller owns `*out`, which is NULL past the last. */
    bool (*next)(feed *f, snapshot **out, error *err);
    /* Goes back to the first. */
    void (*rewind)(feed *f);
    void (*close)(feed *f);
    unsigned guessed; /* that of all its snapshots together, where it can know */
};

/* A feed of snapshots in memory. It takes them over, but not the array, and gives out copies. */
feed *feed_of_snapshots(snapshot *const *snapshots, size_t count);

/* Sorts two snapshots, or their heads, into a feed's order. */
int feed_order(const snapshot *a, const snapshot *b);
