/* Whole numbers in columns. Numbers of one kind are alike, so each column is compressed alone. */
#pragma once

#include <stdint.h>

#include "core/base/buffer.h"

typedef enum {
    COLUMN_COUNTS,
    COLUMN_DEPTH_STEPS,
    COLUMN_DEPTH_REQUESTS,
    COLUMN_DEPTH_BYTES,
    COLUMN_DEPTH_RANGES,
    COLUMN_REUSE_ROWS,
    COLUMN_REUSE_STEPS,
    COLUMN_REUSE_REQUESTS,
    COLUMN_REUSE_BYTES,
    COLUMN_SPAN_ROWS,
    COLUMN_SPAN_STEPS,
    COLUMN_HELD,
    COLUMNS,
} column;

/* Zeroed, it is empty. */
typedef struct {
    buffer bytes[COLUMNS];
    size_t read[COLUMNS];
    bool damaged; /* a column ran out, or held a number that was out of range */
} column_set;

void column_set_free(column_set *c);
AUTO_VALUE(column_set);

void column_set_put(column_set *c, column which, uint64_t number);
void column_set_put_signed(column_set *c, column which, int64_t number);

/* The column's next number. If it has none, or one above `most`, sets `damaged` and gives 0. */
uint64_t column_set_get(column_set *c, column which, uint64_t most);
/* Likewise for a number that must lie from `least` to `most`. It then gives `least`. */
int64_t column_set_get_signed(column_set *c, column which, int64_t least, int64_t most);

/* Appends a zstd frame for each column, and a checksum of them all. */
void column_set_compress(const column_set *c, buffer *out);
/* False if these are not exactly the bytes that column_set_compress() wrote. */
bool column_set_decompress(column_set *c, const char *bytes, size_t length);
