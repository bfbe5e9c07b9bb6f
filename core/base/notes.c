#include "core/base/notes.h"

#include <stdarg.h>
#include <stdio.h>

enum { SENTENCE_BYTES = 2048 };

void notes_put(notes *n, bool is_warning, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (n)
        text_list_intern(is_warning ? &n->warnings : &n->remarks, text);
}

void notes_clear(notes *n)
{
    text_list_free(&n->remarks);
    text_list_free(&n->warnings);
}
