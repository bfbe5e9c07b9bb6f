/* What the operator is told about a log: what its format lacks, what is implausible in it, and why
 * it cannot be read. */
#pragma once

#include "core/stream/survey/proposal.h"

/* The warnings of one run. Starts zeroed, but for the first three members. */
typedef struct {
    const log_rules *rules;
    log_warning_fn *on_warning; /* may be NULL */
    void *context;
    unsigned warned;  /* the MISSING_ flags that have had their warning */
    unsigned doubted; /* likewise the checks of plausibility.h */
    bool format_shown;
    uint64_t hits; /* counted until the first miss */
    bool has_miss;
} diagnostics;

PRINTF_LIKE(2) void diagnostics_warn(const diagnostics *d, const char *format, ...);

/* Looks at the start of a log. Warns, once in a run, of each thing that is implausible, and fails
 * instead if the figures would surely be wrong. If most lines cannot be read, it fills `cure`. */
bool diagnostics_add_head(diagnostics *d, const char *name, span head, proposal *cure, error *err);

/* Warns, once in a run, of each thing that the batch shows the format to lack. */
void diagnostics_add_batch(diagnostics *d, const char *name, const batch *b);

/* Fails if there have been records and none could be read, or none had a field that an option
 * names. */
bool diagnostics_check(const log_rules *rules, const char *name, const line_tally *tally,
                       const proposal *cure, error *err);

/* Warns if any line so far has had a cache status that is not known. */
void diagnostics_unknown_statuses(const diagnostics *d, const char *name, const line_tally *tally);

/* Warns of lines that could not be read, and of cache statuses that are not known. */
void diagnostics_end_file(const diagnostics *d, const char *name, const line_tally *tally,
                          const proposal *cure);

/* The part of that which is about values such as a size of "n/a", for a log that has no end. */
void diagnostics_unread_values(const diagnostics *d, const char *name, const line_tally *tally);

/* Warns, once in a run, if there have been `fewest` hits and no miss. */
void diagnostics_check_hits(diagnostics *d, const char *name, uint64_t fewest);

/* Whose syntax to advise a format in, for lines with these fields. */
format_syntax diagnostics_syntax(format_syntax read_as, uint64_t logged, bool has_host);
