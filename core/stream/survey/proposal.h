/* Proposes the flags that read a log, from the values in its first lines. */
#pragma once

#include "core/stream/survey/columns.h"

/* A role, and the field that the proposal gives it. */
typedef struct {
    field_role role;
    char *field, *example;
} proposed_field;

/* Zeroed, it is no proposal. */
typedef struct {
    char *flags;     /* quoted for a shell; empty if the log is read with none */
    text_list words; /* the same, as arguments */
    char *doubt;     /* a sentence on what to check; may be NULL */
    proposed_field *fields;
    size_t field_count;
} proposal;

/* The flags stand in place of any --format and --field that were given. They have been tried, and
 * read most of the sample. */
proposal proposal_make(const log_settings *settings, const log_sample *sample);
void proposal_clear(proposal *p);

/* Appends `word` to a command line, in quotes if a shell needs them. */
void proposal_quote(buffer *line, const char *word);
