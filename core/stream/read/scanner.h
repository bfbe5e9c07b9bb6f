/* Reads whole lines into a batch, and recognises their format as it goes. */
#pragma once

#include "core/base/buffer.h"
#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/evidence.h"
#include "core/stream/interpret/rules.h"

/* The state that carries from one line to the next. Starts zeroed. Few lines change it, so a thread
 * can scan ahead with a copy, and its result stands if the state is still the same. */
typedef struct {
    layout layout;
    bool wrapped;
    field_role lacking; /* what the header does not name, if that is why there is no layout */
    bool is_no_trace;   /* a row has shown that columns must not be guessed by position */
    cache_evidence evidence;
    unsigned trial_lines; /* how many more are checked against every template */
    buffer partial;       /* the start of a line that a container runtime has split */
} format_state;

void format_state_copy(format_state *to, const format_state *from);
bool format_state_equal(const format_state *a, const format_state *b);
void format_state_free(format_state *d);

/* Each thread has its own. */
typedef struct scanner scanner;

scanner *scanner_new(const log_rules *rules);
void scanner_free(scanner *s);

/* Adds to an empty batch a record for each line of `text` but blank ones, headers and comments.
 * LOG_PADDING readable bytes follow the text. */
void scanner_run(scanner *s, format_state *d, span text, batch *b);
