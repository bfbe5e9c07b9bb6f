/* The syntax of each server's format strings. Its directives are read into nginx's names for the
 * same things, so that one compiler serves them all. */
#pragma once

#include "core/base/buffer.h"
#include "core/log/scan/layout.h"

/* HAProxy's `option httplog`. */
#define HAPROXY_HTTP_LOG_FMT                                           \
    "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc " \
    "%ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r"

/* Starts zeroed, and is then given to directives_read() for each directive of a format in turn. */
typedef struct {
    char name[FIELD_NAME_BYTES];                /* empty if it means nothing to a cache */
    char time_format[LAYOUT_TIME_FORMAT_BYTES]; /* for strptime, or empty */
    bool padded, braced;                        /* as STEP_PADDED and STEP_BRACED */
    bool writes_nothing;
    bool quotes_all;  /* HAProxy's %{+Q}o has been read */
    char open, close; /* what the server writes around the value, or NUL */
} directive;

/* Takes the format out of a statement such as `log_format main '...';`, if it is one, and tells
 * whose syntax it is. SYNTAX_NONE if it has no directive. */
format_syntax directives_extract(const char *statement, buffer *format);

/* The syntax in which the most directives of a bare format mean something. */
format_syntax directives_guess_syntax(const char *format);

/* Reads the directive at `p`, and returns its end: `p` itself if there is none, and NULL if it is
 * broken. */
const char *directives_read(format_syntax syntax, const char *p, directive *d);
