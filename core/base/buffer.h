/* A growable byte array. A zeroed buffer is empty; once written to, `data` ends in a NUL past
 * `length`.
 */
#pragma once

#include "core/base/error.h"
#include "core/base/mem.h"

typedef struct {
    char *data;
    size_t length, capacity;
} buffer;

void buffer_append(buffer *b, const void *bytes, size_t length);
PRINTF_LIKE(2) void buffer_printf(buffer *b, const char *format, ...);

/* Lengthens the buffer by `length` bytes for the caller to fill, and returns the first. */
char *buffer_extend(buffer *b, size_t length);

/* Removes the first `length` bytes. */
void buffer_drop(buffer *b, size_t length);

/* Appends a whole file, which may be a pipe. A file of more than `max_bytes` is refused. */
bool buffer_read_file(buffer *b, const char *path, size_t max_bytes, error *err);

/* Leaves it empty and usable. */
void buffer_free(buffer *b);
AUTO_VALUE(buffer);
