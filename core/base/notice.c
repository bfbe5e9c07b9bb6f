#include "core/base/notice.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static const char *program_name = "cacheprint";

void notice_name_program(const char *program)
{
    program_name = program;
}

static void print(const char *level, const char *format, va_list arguments, uint64_t held_back)
{
    flockfile(stderr);
    fprintf(stderr, "%s: %s", program_name, level);
    vfprintf(stderr, format, arguments);
    if (held_back)
        fprintf(stderr, " (and %" PRIu64 " more like it)", held_back);
    fputc('\n', stderr);
    funlockfile(stderr);
}

void notice_info(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print("", format, arguments, 0);
    va_end(arguments);
}

void notice_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print("warning: ", format, arguments, 0);
    va_end(arguments);
}

void notice_warn_limited(notice_limit *limit, const char *format, ...)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (now.tv_sec < limit->quiet_until_s) {
        limit->held_back++;
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    print("warning: ", format, arguments, limit->held_back);
    va_end(arguments);
    *limit = (notice_limit){.quiet_until_s = now.tv_sec + 60};
}

int notice_failure(const error *err)
{
    notice_info("%s", err->text);
    return err->kind == ERROR_NONE ? ERROR_INPUT : (int)err->kind;
}
