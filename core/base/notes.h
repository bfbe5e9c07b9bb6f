/* Sentences for the user that go with a result. Code that computes collects them here, and its
 * caller prints them. A sentence that is added twice is kept once. */
#pragma once

#include "core/base/error.h"
#include "core/base/text.h"

/* Zeroed, it is empty. */
typedef struct {
    text_list remarks;  /* whole sentences on how the result was made */
    text_list warnings; /* reasons to doubt it, worded like errors: no capital, no full stop */
} notes;

/* Each does nothing if `n` is NULL. */
#define notes_add(n, ...) notes_put(n, false, __VA_ARGS__)
#define notes_warn(n, ...) notes_put(n, true, __VA_ARGS__)
PRINTF_LIKE(3) void notes_put(notes *n, bool is_warning, const char *format, ...);

void notes_clear(notes *n);
