/* Reads whole lines into a batch, and recognises their format as it goes. */
#pragma once

#include "core/base/buffer.h"
#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

/* All that the reading of a line takes from the lines before it. Starts zeroed. Most lines leave it
 * as it was, so a thread can read ahead with a copy, and be right if it is still the same. */
typedef struct {
    layout layout;
    bool wrapped;
    field_role lacking;   /* what the header does not name, if that is why there is no layout */
    unsigned trial_lines; /* how many more are checked against every template */
    buffer partial;       /* the start of a line that a container runtime has split */
} dialect;

void dialect_copy(dialect *to, const dialect *from);
bool dialect_equal(const dialect *a, const dialect *b);
void dialect_free(dialect *d);

/* One thread's own. */
typedef struct scanner scanner;

scanner *scanner_new(const log_rules *rules);
void scanner_free(scanner *s);

/* Adds a record for each line of `text` but blank ones, headers and comments. LOG_PADDING readable
 * bytes follow the text. */
void scanner_run(scanner *s, dialect *d, span text, batch *b);
