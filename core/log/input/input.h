/* A file's content, however it was compressed and saved: gzip and zstd are decompressed, UTF-16 and
 * UTF-32 become UTF-8 with no BOM, a bare CR becomes a newline, and JSON gets one record on each
 * line. The file's name is not used. */
#pragma once

#include "core/base/buffer.h"
#include "core/log/bytes.h"

/* An oracleGeneral record is little-endian: a 32-bit time in seconds, a 64-bit id, a 32-bit size,
 * and the 64-bit position of the object's next request. */
enum { BINARY_ID_AT = 4, BINARY_SIZE_AT = 12, BINARY_NEXT_AT = 16, BINARY_RECORD_BYTES = 24 };

enum { INPUT_HEAD_BYTES = 64 << 10 };

typedef struct input input;

/* "-" is standard input. If `binary`, content that is not oracleGeneral records is refused. */
input *input_open(const char *path, bool binary, error *err);
void input_close(input *in);

/* What messages call it. */
const char *input_name(const input *in);

/* Closes the file and frees its buffers, once all has been read. Its name and position remain. */
void input_release(input *in);

/* Until input_release(). */
bool input_is_compressed(const input *in);

/* Whether the content is oracleGeneral records. */
bool input_is_binary(const input *in);

/* The first INPUT_HEAD_BYTES of the content, until the first input_read(). */
span input_head(const input *in);

/* Fills `out`, and sets `*length` to less than `capacity` only at the end. */
bool input_read(input *in, char *out, size_t capacity, size_t *length, error *err);

/* How many bytes of the file itself have been read. */
uint64_t input_position(const input *in);

/* Appends all the text of a file. One with more than `max_bytes` is refused. */
bool input_read_all(const char *path, size_t max_bytes, buffer *out, error *err);
