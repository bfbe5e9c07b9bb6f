/* Snapshots as they were stored, one by one, in order of their windows' starts. A feed is made from
 * the operands of a command (open.h) or from the collector's store. */
#pragma once

#include "core/base/options/options.h"
#include "core/descriptor/snapshot.h"

/* Which snapshots count. Zeroed, all of them do. */
typedef struct {
    const char *pop, *server;
    double since_s, until_s; /* windows that end after `since_s` and start before `until_s` */
    double last_s;           /* in place of `since_s`; a negative `since_s` means the same */
    /* The reader needs each server's own snapshots. Otherwise a collector may give its stored
     * merge of a POP in their place. */
    bool by_server;
} selection;

extern const option_spec selection_options[];

/* The length of time that it asks for, if it counts back from the newest window; else 0. */
double selection_length_s(const selection *which);
/* Turns such a length into times. It counts back from `until_s` if that is given. Otherwise it
 * counts back from `newest_s`, and ends at `end_s`. */
selection selection_settle(selection which, double newest_s, double end_s);

/* An implementation puts this first in a struct of its own. */
typedef struct feed feed;
struct feed {
    /* The caller owns `*out`, which is NULL past the last. */
    bool (*next)(feed *f, snapshot **out, error *err);
    /* Goes back to the first. */
    void (*rewind)(feed *f);
    void (*close)(feed *f);
    unsigned guessed; /* the union of its snapshots' `guessed`, if the implementation knows it */
    struct feed_model *model; /* see modelled.h; NULL until then */
};

/* Its `next`, under its model. */
bool feed_next(feed *f, snapshot **out, error *err);

/* Takes one snapshot or merged window, which is valid until it returns. */
typedef bool source_window_fn(void *context, const snapshot *s, error *err);

/* Rewinds the feed and hands over each snapshot, until the reader or the feed fails. */
bool feed_each(feed *f, source_window_fn *on_snapshot, void *context, error *err);

/* Takes NULL too. */
void feed_close(feed *f);
