#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>

void error_fill(error *err, error_kind kind, const char *format, ...)
{
    error filled = {.kind = kind}; /* an argument may be err's own text */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(filled.text, sizeof filled.text, format, arguments);
    va_end(arguments);
    *err = filled;
}

void error_prepend(error *err, const char *format, ...)
{
    char place[sizeof err->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(place, sizeof place, format, arguments);
    va_end(arguments);
    error_fill(err, err->kind, "%s: %s", place, err->text);
}
