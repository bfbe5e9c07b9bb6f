#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void cut(char *from, const char *until)
{
    memmove(from, until, strlen(until) + 1);
}

/* An error may quote a database's URL that was given to the wrong option, or to none. */
static void drop_passwords(char *text)
{
    for (char *rest = text; (rest = strstr(rest, "postgres"));) {
        rest += strspn(rest, "postgreql");
        if (strncmp(rest, "://", 3) != 0)
            continue;
        char *colon = strchr(rest + 3, ':'), *at = memrchr(rest, '@', strcspn(rest, " \n"));
        if (colon && at && colon < at)
            cut(colon, at);
        for (char *value = rest; (value = strstr(value, "password="));) {
            value += strlen("password=");
            cut(value, value + strcspn(value, "& \n"));
        }
    }
}

void error_fill(error *err, error_kind kind, const char *format, ...)
{
    error filled = {.kind = kind}; /* an argument may be err's own text */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(filled.text, sizeof filled.text, format, arguments);
    va_end(arguments);
    drop_passwords(filled.text);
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
