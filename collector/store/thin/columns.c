#include "collector/store/thin/columns.h"

#include <assert.h>
#include <string.h>
#include <xxhash.h>
#include <zstd.h>

enum { MOST_COLUMN_BYTES = 256 << 20 };

void column_set_free(column_set *c)
{
    for (size_t i = 0; i < COLUMNS; i++)
        buffer_free(&c->bytes[i]);
}

/* As a protobuf varint. */
void column_set_put(column_set *c, column which, uint64_t number)
{
    uint8_t bytes[10];
    size_t length = 0;
    for (; number >= 0x80; number >>= 7)
        bytes[length++] = (uint8_t)(number | 0x80);
    bytes[length++] = (uint8_t)number;
    buffer_append(&c->bytes[which], bytes, length);
}

void column_set_put_signed(column_set *c, column which, int64_t number)
{
    column_set_put(c, which, number < 0 ? 2 * (uint64_t)-number - 1 : 2 * (uint64_t)number);
}

uint64_t column_set_get(column_set *c, column which, uint64_t most)
{
    const buffer *b = &c->bytes[which];
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && c->read[which] < b->length; shift += 7) {
        uint8_t byte = (uint8_t)b->data[c->read[which]++];
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (number > most)
            break;
        if (byte < 0x80)
            return number;
    }
    c->damaged = true;
    return 0;
}

int64_t column_set_get_signed(column_set *c, column which, int64_t least, int64_t most)
{
    uint64_t code = column_set_get(c, which, INT64_MAX);
    int64_t number = code % 2 ? -(int64_t)(code / 2) - 1 : (int64_t)(code / 2);
    if (number >= least && number <= most)
        return number;
    c->damaged = true;
    return least;
}

static XXH64_canonical_t checksum_of(const char *bytes, size_t length)
{
    XXH64_canonical_t sum;
    XXH64_canonicalFromHash(&sum, XXH3_64bits(bytes, length));
    return sum;
}

void column_set_compress(const column_set *c, buffer *out)
{
    size_t start = out->length;
    ZSTD_CCtx *zstd = ZSTD_createCCtx();
    for (const buffer *b = c->bytes; b < c->bytes + COLUMNS; b++) {
        size_t room = ZSTD_compressBound(b->length);
        size_t length =
            ZSTD_compressCCtx(zstd, buffer_extend(out, room), room, b->data, b->length, 1);
        assert(!ZSTD_isError(length));
        out->length -= room - length;
    }
    ZSTD_freeCCtx(zstd);
    XXH64_canonical_t sum = checksum_of(out->data + start, out->length - start);
    buffer_append(out, &sum, sizeof sum);
}

bool column_set_decompress(column_set *c, const char *bytes, size_t length)
{
    XXH64_canonical_t sum;
    if (length < sizeof sum)
        return false;
    length -= sizeof sum;
    sum = checksum_of(bytes, length);
    bool ok = memcmp(&sum, bytes + length, sizeof sum) == 0;
    ZSTD_DCtx *zstd = ZSTD_createDCtx();
    for (buffer *b = c->bytes; ok && b < c->bytes + COLUMNS; b++) {
        size_t packed = ZSTD_findFrameCompressedSize(bytes, length);
        unsigned long long plain = ZSTD_getFrameContentSize(bytes, length);
        ok = !ZSTD_isError(packed) && plain <= MOST_COLUMN_BYTES &&
             ZSTD_decompressDCtx(zstd, buffer_extend(b, plain), plain, bytes, packed) == plain;
        bytes += ok ? packed : 0;
        length -= ok ? packed : 0;
    }
    ZSTD_freeDCtx(zstd);
    return ok && !length;
}
