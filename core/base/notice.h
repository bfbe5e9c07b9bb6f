/* Messages for the operator, on standard error. Safe from any thread. The modules that only take
 * data and return data do not use it: they hand their warnings to their caller. */
#pragma once

#include <stdint.h>

#include "core/base/error.h"
#include "core/base/text.h"

/* Sets the name that each message starts with. `program` must outlive every call. */
void notice_name_program(const char *program);

#define notice_info(...) notice_print("", NULL, __VA_ARGS__)
#define notice_warn(...) notice_print("warning: ", NULL, __VA_ARGS__)

/* From now on, each warning of the calling thread is also added to `list`. NULL ends that. */
void notice_copy_warnings(text_list *list);

/* The state of one kind of warning that may repeat. Starts zeroed; one thread's own. */
typedef struct {
    double quiet_until_s;
    uint64_t held_back;
} notice_limit;

/* Warns at most once a minute, and then says how many like it were held back. */
#define notice_warn_limited(limit, ...) notice_print("warning: ", limit, __VA_ARGS__)

PRINTF_LIKE(3) void notice_print(const char *level, notice_limit *limit, const char *format, ...);

/* Prints the error and returns the exit status that goes with it. */
int notice_failure(const error *err);
