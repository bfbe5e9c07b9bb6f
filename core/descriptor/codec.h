/* Snapshots as bytes (proto/snapshot.proto). One snapshot is one frame. A Kafka message is a frame;
 * a file or an HTTP body is any number of them, end to end. */
#pragma once

#include "core/base/buffer.h"
#include "core/descriptor/snapshot.h"

enum {
    CODEC_VERSION = 1,
    CODEC_MAX_FRAME_BYTES = 64 << 20,
    CODEC_MAX_PLAIN_BYTES = 256 << 20, /* of a frame's body, once it is decompressed */
    CODEC_SNIFF_BYTES = 16,
};

/* How finely cells' weights are written. Totals and line counts are always exact. */
typedef enum {
    CODEC_FINE,    /* to a part in 10^9 */
    CODEC_COMPACT, /* to a part in 1,000, in under half the bytes */
} codec_precision;

/* Appends one frame. */
void codec_encode(const snapshot *s, codec_precision precision, buffer *out);

/* Whether these first bytes, CODEC_SNIFF_BYTES of them unless there are no more, start a frame. */
bool codec_sniff(const void *bytes, size_t length);

/* Finds the whole length of the frame that starts with such first bytes. */
bool codec_frame_length(const void *bytes, size_t length, size_t *frame_bytes, error *err);

/* Reads exactly one frame. It checks the version, the checksum and every index and number, so what
 * it returns is safe for any function that takes a snapshot. The error names no file. */
snapshot *codec_decode(const void *frame, size_t length, error *err);

/* The same, quickly, for the head alone. The checksum is still that of the whole frame. */
snapshot *codec_decode_head(const void *frame, size_t length, error *err);

/* Reads the start of a protobuf field that has a tag of one byte and a length. Returns how many
 * bytes those two take, or 0 if they are cut short. */
size_t codec_field_prefix(const void *bytes, size_t length, size_t *inner_bytes);
