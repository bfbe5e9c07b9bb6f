#include "core/base/notes.h"

#include <stdarg.h>
#include <stdio.h>

enum { SENTENCE_BYTES = 2048 };

__attribute__((format(printf, 2, 0))) static void add(text_list *list, const char *format,
                                                      va_list arguments)
{
    char text[SENTENCE_BYTES];
    vsnprintf(text, sizeof text, format, arguments);
    text_list_intern(list, text);
}

void notes_add(notes *n, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (n)
        add(&n->remarks, format, arguments);
    va_end(arguments);
}

void notes_warn(notes *n, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (n)
        add(&n->warnings, format, arguments);
    va_end(arguments);
}

void notes_clear(notes *n)
{
    text_list_free(&n->remarks);
    text_list_free(&n->warnings);
}
