#include "core/base/buffer.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "core/base/units.h"

char *buffer_extend(buffer *b, size_t length)
{
    if (!b->data || b->length + length >= b->capacity) {
        b->capacity = b->length + b->length / 2 + length + 64;
        b->data = mem_resize(b->data, b->capacity, 1);
    }
    b->length += length;
    b->data[b->length] = '\0';
    return b->data + b->length - length;
}

void buffer_append(buffer *b, const void *bytes, size_t length)
{
    char *room = buffer_extend(b, length);
    if (length)
        memcpy(room, bytes, length);
}

void buffer_printf(buffer *b, const char *format, ...)
{
    va_list arguments, again;
    va_start(arguments, format);
    va_copy(again, arguments);
    int length = vsnprintf(NULL, 0, format, arguments);
    if (length >= 0)
        vsnprintf(buffer_extend(b, (size_t)length), (size_t)length + 1, format, again);
    va_end(again);
    va_end(arguments);
}

void buffer_drop(buffer *b, size_t length)
{
    if (length)
        memmove(b->data, b->data + length, (b->length -= length) + 1);
}

bool buffer_read_file(buffer *b, const char *path, size_t max_bytes, error *err)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return error_set(err, "%s: %s. Check the path and its permissions", path, strerror(errno));
    char chunk[16384];
    size_t total = 0, got;
    do {
        got = fread(chunk, 1, sizeof chunk, file);
        buffer_append(b, chunk, got);
        total += got;
    } while (got == sizeof chunk && total <= max_bytes);
    bool ok = true;
    if (ferror(file))
        ok = error_set(err, "%s: %s. Name a file that can be read", path, strerror(errno));
    else if (total > max_bytes)
        ok = error_set(err, "%s: larger than the limit of %s. Check that it is the right file",
                       path, units_bytes((double)max_bytes).text);
    fclose(file);
    return ok;
}

void buffer_free(buffer *b)
{
    free(b->data);
    *b = (buffer){0};
}
