/* What the encoder and the decoder share. */
#pragma once

#include <xxhash.h>

#include "core/descriptor/arena.h"
#include "core/descriptor/codec.h"
#include "proto/snapshot.pb-c.h"

#define WIRE_MAGIC "CPFD"
#define WIRE_LARGEST_CORRECTION 0x1p24
#define WIRE_LARGEST_NUMBER 1e60

enum {
    WIRE_FRAME_TAG = 15 << 3 | 2, /* File.frames */
    WIRE_ROW_STRIDE = 1024,       /* a cell's index is this times its t row, plus its s cell */
};

/* NULL for NULL. The message points into the tally. */
Cp__Misses *wire_put_misses(arena *memory, const struct miss_tally *t);
/* False if the message is damaged. It may be NULL. */
bool wire_get_misses(const Cp__Misses *m, struct miss_tally **out);

static inline uint64_t wire_checksum(const Cp__Frame *frame)
{
    return XXH3_64bits_withSeed(
        frame->body.data, frame->body.len,
        XXH3_64bits_withSeed(frame->head.data, frame->head.len, frame->version));
}
