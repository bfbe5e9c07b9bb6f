/* The syntax of each server's format strings. Its directives are read into nginx's names for the
 * same things, so that one compiler serves them all. */
#pragma once

#include "core/base/buffer.h"
#include "core/log/scan/layout.h"

typedef struct {
    char name[FIELD_NAME_BYTES];                /* empty if it means nothing to a cache */
    char time_format[LAYOUT_TIME_FORMAT_BYTES]; /* for strptime, or empty */
    bool padded;
    char open, close; /* what the server writes around the value, or NUL */
} directive;

/* Takes the format out of a statement such as `log_format main '...';`, if it is one, and tells
 * whose syntax it is. SYNTAX_NONE if it has no directive. */
format_syntax directives_extract(const char *statement, buffer *format);

/* Reads the directive at `p`, and returns its end: `p` itself if there is none, and NULL if it is
 * broken. */
const char *directives_read(format_syntax syntax, const char *p, directive *d);
