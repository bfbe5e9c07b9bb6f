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
    unsigned depth;       /* how many wrappers the last line had */
    unsigned line_column; /* of a CSV export, the one that holds whole lines; else 0 */
    field_role lacking;   /* what the header does not name, if that is why there is no layout */
    bool is_no_trace;     /* a row has shown that columns must not be guessed by position */
    cache_evidence evidence;
    unsigned trial_lines; /* how many more are checked against every template */
    buffer partial;       /* the start of a line that a container runtime has split */
    buffer previous; /* the last syslog message. Two states are equal whatever it is, so a batch
                        says if it needs it */
} format_state;

void format_state_copy(format_state *to, const format_state *from);
bool format_state_equal(const format_state *a, const format_state *b);
void format_state_free(format_state *d);

/* Each thread has its own. */
typedef struct scanner scanner;

scanner *scanner_new(const log_rules *rules);
void scanner_free(scanner *s);

enum { SCANNER_MAX_WRAPPERS = 4 };

/* A line, and what was made of it. */
typedef struct {
    span layers[SCANNER_MAX_WRAPPERS + 1]; /* the line, and what is inside each of its wrappers */
    const char *wrappers[SCANNER_MAX_WRAPPERS];
    unsigned depth;        /* how many wrappers it has */
    const request *record; /* not yet finalized; NULL for a header, a comment or a blank line */
    size_t record_count;   /* above 1 for a repeated message */
    const layout *layout;  /* NULL unless it was read, and then the rest mean nothing */
    const line_fields *fields;
    span key;        /* the text whose hash is the record's key */
    span class_name; /* as this line alone gives it */
} scanned_line;

typedef void line_observer(void *context, const scanned_line *line);

/* Has every later line shown to `observer`, which turns the fast paths off. */
void scanner_observe(scanner *s, line_observer *observer, void *context);

/* Adds to an empty batch a record for each line of `text` but blank ones, headers and comments.
 * LOG_PADDING readable bytes follow the text. */
void scanner_run(scanner *s, format_state *d, span text, batch *b);
