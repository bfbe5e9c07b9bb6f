/* What went wrong, in words that a user can act on.
 *
 * A fallible function takes an `error *` last and returns false, or NULL, once it has filled it.
 * The text names the place and the cure, and has no program name and no final newline. */
#pragma once

#include <stdbool.h>

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* The values are the programs' exit statuses. */
typedef enum { ERROR_NONE, ERROR_INPUT, ERROR_USAGE } error_kind;

typedef struct {
    error_kind kind;
    char text[2048];
} error;

PRINTF_LIKE(3) void error_fill(error *err, error_kind kind, const char *format, ...);
PRINTF_LIKE(2) void error_prepend(error *err, const char *format, ...);

/* Gives the macros below a value that static analysis can see and that a caller may ignore. */
static inline bool error_failed(void)
{
    return false;
}

/* Each is false, so that a caller can write `return error_set(err, ...)`. */
#define error_set(err, ...) (error_fill(err, ERROR_INPUT, __VA_ARGS__), error_failed())
#define error_usage(err, ...) (error_fill(err, ERROR_USAGE, __VA_ARGS__), error_failed())
/* Puts the place in front of an error that is already filled: "PLACE: text". */
#define error_at(err, ...) (error_prepend(err, __VA_ARGS__), error_failed())
