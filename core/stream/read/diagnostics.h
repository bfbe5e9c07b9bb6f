/* What the operator is told about a log: what its format lacks, and why it cannot be read. */
#pragma once

#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

/* The warnings of one run. Starts zeroed, but for the first three members. */
typedef struct {
    const log_rules *rules;
    log_warning_fn *on_warning; /* may be NULL */
    void *context;
    unsigned warned; /* the MISSING_ flags that have had their warning */
    bool format_shown;
} diagnostics;

PRINTF_LIKE(2) void diagnostics_warn(const diagnostics *d, const char *format, ...);

/* Warns, once in a run, of each thing that the batch shows the format to lack. */
void diagnostics_add_batch(diagnostics *d, const char *name, const batch *b);

/* Fails if there have been records and none could be read, or none had a field that an option
 * names. */
bool diagnostics_check(const log_rules *rules, const char *name, const line_tally *tally,
                       error *err);

/* Warns if any line so far has had a cache status that is not known. */
void diagnostics_unknown_statuses(const diagnostics *d, const char *name, const line_tally *tally);

/* Warns of lines that could not be read, and of cache statuses that are not known. */
void diagnostics_end_file(const diagnostics *d, const char *name, const line_tally *tally);
