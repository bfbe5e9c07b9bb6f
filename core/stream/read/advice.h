/* What the operator is told about a log: what its format hides, and why it cannot be read. */
#pragma once

#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

typedef struct {
    const log_rules *rules;
    log_warning_fn *warn; /* may be NULL */
    void *context;
    unsigned given; /* the HIDDEN_ signs that have been explained */
    bool line_shown;
} advisor;

/* Fails if the content that starts with `head` is a snapshot file, or one of Tragen's or JEDI's.
 * Those are sources too, but one that comes through a pipe gets here. */
bool advice_check_kind(const char *name, span head, error *err);

/* Warns of each thing that the batch shows to be hidden, unless it has before. */
void advice_give(advisor *a, const char *name, const batch *b);

/* Fails if there have been records and none could be read, or none had a field that an option
 * names. */
bool advice_check(const log_rules *rules, const char *name, const line_tally *tally, error *err);

/* Warns if lines of a log that is otherwise readable were not, and shows the first. */
void advice_on_unreadable(const advisor *a, const char *name, const line_tally *tally);
