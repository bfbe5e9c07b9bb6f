/* The traffic that a question is about, and the functions that read it.
 *
 * A query is a function `NAME_query(subject, question, answer, provenance, error)`. It changes
 * neither the subject nor the question, prints nothing, and fills an answer that is plain data. */
#pragma once

#include "collector/source/deployed.h"
#include "collector/source/scan.h"
#include "collector/store/store.h"

/* It owns nothing, so a query that reads the traffic in another way can change a copy. */
typedef struct {
    text_list operands;    /* logs, snapshot files, directories and URLs */
    store *store;          /* in place of operands, or NULL */
    store_reading reading; /* for the store */
    selection which;       /* here `pop` and `server` are filters */
    mix_settings mix;
    scan_settings scan;  /* for logs; in `scan.profile`, `pop` and `server` are labels */
    bool is_descriptive; /* the question predicts no hits, so it takes no cache model */
} subject;

/* What a query needs of the traffic. */
typedef struct {
    /* WEIGHT_ bits. A source that lacks one of these is refused. Tragen's files have one each. */
    unsigned weights;
    bool by_server;  /* each server's own snapshots, where a store would give its merge of a POP */
    bool by_cache;   /* that, and a log that names several caches is split into them */
    bool popularity; /* that, and logs are scanned with --popularity */
    bool may_be_empty; /* a store that has nothing gives an empty feed, and no error */
} subject_needs;

/* The selected snapshots, not yet merged or mixed, for the caller to close. Logs are scanned now.
 * Fails if nothing is selected. Here and below, `p` may be NULL. */
feed *subject_open(const subject *s, subject_needs needs, provenance *p, error *err);

/* Opens the subject, hands over its merged and mixed windows in time order, and closes it. */
bool subject_each_window(const subject *s, subject_needs needs, source_window_fn *on_window,
                         void *context, provenance *p, error *err);

/* Finds the servers of an open feed, and sets `*apart` if the subject is to be read as deployed:
 * they are several, their sizes are known, and no setting combines them. If the feed has a
 * collector's merges, it is replaced by one of each server's own snapshots. Where servers must be
 * read as one cache although that was not asked for, `p` says why. */
bool subject_find_servers(const subject *s, feed **f, deployed *d, bool *apart, provenance *p,
                          error *err);

/* Whether the traffic is mixed, pooled, aligned, behind other caches or for fewer users. */
bool subject_is_what_if(const subject *s);

bool subject_has_logs(const subject *s);

/* The selection, settled by the fleet's clock. */
selection subject_selection(store *reader, selection which);
