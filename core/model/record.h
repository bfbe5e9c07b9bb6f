/* Little-endian numbers and strings, to and from a stream. After a failure every call does nothing
 * and every number reads as 0, so a caller checks once, at the end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    bool (*write)(void *context, const void *bytes, size_t length);
    void *context;
    bool failed;
} record_writer;

typedef struct {
    bool (*read)(void *context, void *bytes, size_t length);
    void *context;
    bool failed;
} record_reader;

void record_put(record_writer *w, const void *bytes, size_t length);
void record_put_whole(record_writer *w, uint64_t value);
void record_put_real(record_writer *w, double value);
/* Its length, then its bytes. */
void record_put_string(record_writer *w, const void *bytes, size_t length);

void record_get(record_reader *r, void *bytes, size_t length);
/* Each fails the reader on a value past `most`. A real may not be negative. */
uint64_t record_get_whole(record_reader *r, uint64_t most);
double record_get_real(record_reader *r, double most);
/* Ends in a NUL, and is the caller's to free. */
char *record_get_string(record_reader *r, size_t most, size_t *length);
