/* The formats that have a name. Each server's are a file in servers/, and a row in formats.c. */
#pragma once

#include "core/log/scan/layout.h"

typedef struct {
    const char
        *names; /* with spaces between. Formats may share one, and --format then tries each */
    layout_kind kind;
    format_syntax advice; /* whose advised format is the cure for what this one lacks */

    const char *text; /* a template's format string */
    /* For a template that is recognised without a flag: whether the fields split from a line are
     * really this format's. It is asked only until the format is settled. */
    bool (*is_likely)(const line_fields *f);
    line_refiner *refine; /* may be NULL */

    /* For columns that vary from log to log: makes the layout of this line, if it is one. */
    bool (*detect)(layout *l, span line, const field_names *names);
} named_format;

/* The formats in the order in which they are tried, and NULL past the last. */
const named_format *formats_at(size_t index);

/* Case does not matter. */
bool formats_has_name(const named_format *format, const char *name);

/* The first with this name. NULL, with the error filled, if there is none. */
const named_format *formats_find(const char *name, error *err);

/* Compiles a template. */
bool formats_compile(const named_format *format, layout *l, const field_names *names, error *err);

/* Whether a bare format string is one of the spellings of the combined format. */
bool formats_is_combined(const char *format);

/* Config that makes the server log all that the model can use. Cacheprint recognises the result
 * without a flag. NULL if there is none. */
const char *formats_advised(format_syntax syntax);
