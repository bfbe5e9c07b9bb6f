/* The formats that have a name. */
#pragma once

#include "core/log/scan/layout.h"

typedef struct {
    const char *names; /* with spaces between */
    layout_kind kind;
    const char *text; /* a template's format string */
    /* For a template that is recognised without a flag: whether the fields split from a line are
     * really this format's. NULL for the others. */
    bool (*is_likely)(const line_fields *f);
} named_format;

/* Templates are tried in this order. A zeroed row ends the table. */
extern const named_format named_formats[];

/* Case does not matter. NULL, with the error filled, if there is none. */
const named_format *formats_find(const char *name, error *err);

/* Whether a bare format string is one of the spellings of the combined format. */
bool formats_is_combined(const char *format);

/* A config line that makes the server log all that the model can use. Cacheprint recognises the
 * result without a flag. NULL for SYNTAX_NONE. */
const char *formats_advised(format_syntax syntax);
