#include "core/base/notice.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/clock.h"

static const char *program_name = "cacheprint";
static _Thread_local text_list *copies;

void notice_name_program(const char *program)
{
    program_name = program;
}

void notice_copy_warnings(text_list *list)
{
    copies = list;
}

void notice_print(const char *level, notice_limit *limit, const char *format, ...)
{
    if (limit && clock_monotonic_s() < limit->quiet_until_s) {
        limit->held_back++;
        return;
    }
    flockfile(stderr);
    fprintf(stderr, "%s: %s", program_name, level);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    char *text;
    va_start(arguments, format);
    if (copies && *level && vasprintf(&text, format, arguments) >= 0) {
        text_list_intern(copies, text);
        free(text);
    }
    va_end(arguments);
    if (limit && limit->held_back)
        fprintf(stderr, " (and %" PRIu64 " more like it)", limit->held_back);
    fputc('\n', stderr);
    funlockfile(stderr);
    if (limit)
        *limit = (notice_limit){.quiet_until_s = clock_monotonic_s() + 60};
}

int notice_failure(const error *err)
{
    notice_info("%s", err->text);
    return err->kind == ERROR_NONE ? ERROR_INPUT : (int)err->kind;
}
