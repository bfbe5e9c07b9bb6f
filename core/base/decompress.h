/* Streaming decompression of gzip and zstd. A stream may have any number of members or frames. */
#pragma once

#include <stddef.h>

#include "core/base/error.h"

typedef enum { COMPRESSION_NONE, COMPRESSION_GZIP, COMPRESSION_ZSTD } compression;

/* Detects it from the first bytes of a file. Four are enough. */
compression compression_of(const void *head, size_t length);

typedef struct decompressor decompressor;

decompressor *decompressor_new(compression kind);
void decompressor_free(decompressor *d);

typedef struct {
    const char *in;
    size_t in_bytes;
    char *out;
    size_t out_bytes;
    size_t used, made; /* results: the bytes taken from `in`, and written to `out` */
} decompress_step;

/* Decompresses what it can. If it uses and makes nothing, it needs more input. False if the data is
 * damaged; what it made before the damage is good. */
bool decompress(decompressor *d, decompress_step *step, error *err);

/* Whether the input so far ends with a whole member or frame. `err` may be NULL. */
bool decompressor_is_complete(const decompressor *d, error *err);
