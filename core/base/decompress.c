#include "core/base/decompress.h"

#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "core/base/mem.h"

enum { GZIP_WINDOW_BITS = 16 + MAX_WBITS };

struct decompressor {
    compression kind;
    z_stream gzip;
    ZSTD_DStream *zstd;
    bool complete;
};

compression compression_of(const void *head, size_t length)
{
    const char *bytes = head;
    if (length >= 2 && memcmp(bytes, "\x1f\x8b\x08", length > 2 ? 3 : 2) == 0)
        return COMPRESSION_GZIP;
    if (length < 4)
        return COMPRESSION_NONE;
    bool skippable_frame = (*bytes & 0xf0) == 0x50 && memcmp(bytes + 1, "\x2a\x4d\x18", 3) == 0;
    return skippable_frame || memcmp(bytes, "\x28\xb5\x2f\xfd", 4) == 0 ? COMPRESSION_ZSTD
                                                                        : COMPRESSION_NONE;
}

decompressor *decompressor_new(compression kind)
{
    decompressor *d = mem_array(1, sizeof *d);
    d->kind = kind;
    if (kind == COMPRESSION_GZIP ? inflateInit2(&d->gzip, GZIP_WINDOW_BITS) != Z_OK
                                 : !(d->zstd = ZSTD_createDStream()))
        mem_exhausted();
    return d;
}

void decompressor_free(decompressor *d)
{
    if (!d)
        return;
    inflateEnd(&d->gzip);
    ZSTD_freeDStream(d->zstd);
    free(d);
}

static bool step_gzip(decompressor *d, decompress_step *s, error *err)
{
    /* Tapes and some archivers pad the last member. */
    while (d->complete && s->used < s->in_bytes && !s->in[s->used])
        s->used++;
    if (s->used)
        return true;
    z_stream *z = &d->gzip;
    z->next_in = (Bytef *)s->in;
    z->avail_in = (uInt)s->in_bytes;
    z->next_out = (Bytef *)s->out;
    z->avail_out = (uInt)s->out_bytes;
    int status = inflate(z, Z_NO_FLUSH);
    s->used = s->in_bytes - z->avail_in;
    s->made = s->out_bytes - z->avail_out;
    d->complete = status == Z_STREAM_END && inflateReset(z) == Z_OK;
    return d->complete || status == Z_OK || status == Z_BUF_ERROR ||
           error_set(err, "the gzip data is damaged (%s). Copy the file again",
                     z->msg ? z->msg : "no reason given");
}

static bool step_zstd(decompressor *d, decompress_step *s, error *err)
{
    ZSTD_inBuffer from = {s->in, s->in_bytes, 0};
    ZSTD_outBuffer to = {s->out, s->out_bytes, 0};
    size_t status = ZSTD_decompressStream(d->zstd, &to, &from);
    s->used = from.pos;
    s->made = to.pos;
    d->complete = status == 0;
    return !ZSTD_isError(status) ||
           error_set(err, "the zstd data cannot be read (%s). Try `zstd -dc --long=31` on it",
                     ZSTD_getErrorName(status));
}

bool decompress(decompressor *d, decompress_step *step, error *err)
{
    step->used = step->made = 0;
    if (d->complete && !step->in_bytes)
        return true;
    return d->kind == COMPRESSION_GZIP ? step_gzip(d, step, err) : step_zstd(d, step, err);
}

bool decompressor_is_complete(const decompressor *d, error *err)
{
    if (!d->complete && err)
        error_set(err,
                  "the %s data ends too soon. If the file is still being written or copied, wait; "
                  "else unpack what is left of it, and pass that",
                  d->kind == COMPRESSION_GZIP ? "gzip" : "zstd");
    return d->complete;
}
