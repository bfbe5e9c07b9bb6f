/* Removes one of the wrappers that syslog, a container runtime or a log shipper puts around a line.
 * Each function is false if the line has no wrapper of its kind. */
#pragma once

#include "core/log/scan/layout.h"

typedef struct {
    span text;           /* in the line, or in the `room` that was given */
    const char *wrapper; /* its name, for `inspect` */
    span time;           /* the wrapper's own, for a line that has none; may be empty */
    bool partial;        /* the runtime split a long line, and the next one goes on with it */
} unwrapped;

/* Text before the line: syslog, the CRI, logcli, a container's name. Quick to rule out. */
bool unwrap_prefix(span line, unwrapped *out);

/* A record that holds the line: a shipper's JSON, Caddy's console format, a text export. LTSV and
 * logfmt are rewritten as JSON. */
bool unwrap_record(splitter *c, span line, scratch *room, unwrapped *out);

/* Whether a wrapper of this name is the line's own syntax, which was rewritten as JSON. */
bool unwrap_is_syntax(const char *wrapper);

/* In the header of a CSV export, the number of the column that holds whole lines; else 0. */
unsigned unwrap_line_column(span header);
bool unwrap_cell(span row, unsigned column, scratch *room, unwrapped *out);

/* syslog's "message repeated 2 times: [ LINE]" and "last message repeated 2 times". `text` is empty
 * if the line before is the one to repeat. */
bool unwrap_repeat(span line, span *text, uint64_t *count);
