/* ISA-L inflates gzip, three times as fast as zlib. zlib reads each member's header, as ISA-L 2.30
 * misreads one that comes in pieces. */
#include "core/base/decompress.h"

#include <isa-l/igzip_lib.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "core/base/mem.h"

enum { GZIP_WINDOW_BITS = 16 + MAX_WBITS };

struct decompressor {
    compression kind;
    z_stream header;
    struct inflate_state *body;
    bool is_in_body;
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
    if (kind == COMPRESSION_GZIP ? inflateInit2(&d->header, GZIP_WINDOW_BITS) != Z_OK
                                 : !(d->zstd = ZSTD_createDStream()))
        mem_exhausted();
    if (kind == COMPRESSION_GZIP)
        isal_inflate_init(d->body = mem_resize(NULL, 1, sizeof *d->body));
    return d;
}

void decompressor_free(decompressor *d)
{
    if (!d)
        return;
    inflateEnd(&d->header);
    free(d->body);
    ZSTD_freeDStream(d->zstd);
    free(d);
}

static bool refuse_gzip(const char *reason, error *err)
{
    return error_set(err, "the gzip data is damaged (%s). Copy the file again", reason);
}

static bool step_gzip_header(decompressor *d, decompress_step *s, error *err)
{
    enum { AT_BLOCK_START = 128 }; /* in `data_type` */
    z_stream *z = &d->header;
    z->next_in = (Bytef *)s->in;
    z->avail_in = (uInt)s->in_bytes;
    z->next_out = (Bytef *)s->out;
    z->avail_out = 0;
    int status = inflate(z, Z_BLOCK);
    s->used = s->in_bytes - z->avail_in;
    d->complete = false;
    if (status != Z_OK && status != Z_BUF_ERROR)
        return refuse_gzip(z->msg ? z->msg : "no reason given", err);
    if ((d->is_in_body = z->data_type & AT_BLOCK_START)) {
        inflateReset(z);
        isal_inflate_reset(d->body);
        d->body->crc_flag = ISAL_GZIP_NO_HDR_VER;
    }
    return true;
}

static bool step_gzip_body(decompressor *d, decompress_step *s, error *err)
{
    struct inflate_state *z = d->body;
    z->next_in = (uint8_t *)s->in;
    z->avail_in = (uint32_t)s->in_bytes;
    z->next_out = (uint8_t *)s->out;
    z->avail_out = (uint32_t)s->out_bytes;
    int status = isal_inflate(z);
    s->used = s->in_bytes - z->avail_in;
    s->made = s->out_bytes - z->avail_out;
    d->complete = status == ISAL_DECOMP_OK && z->block_state == ISAL_BLOCK_FINISH;
    d->is_in_body = !d->complete;
    return status == ISAL_DECOMP_OK ||
           refuse_gzip(status == ISAL_INCORRECT_CHECKSUM ? "incorrect data check"
                       : status == ISAL_INVALID_LOOKBACK ? "invalid distance too far back"
                       : status == ISAL_INVALID_SYMBOL   ? "invalid code"
                                                         : "invalid block",
                       err);
}

static bool step_gzip(decompressor *d, decompress_step *s, error *err)
{
    /* Tapes and some archivers pad the last member. */
    while (d->complete && s->used < s->in_bytes && !s->in[s->used])
        s->used++;
    return s->used || (d->is_in_body ? step_gzip_body(d, s, err) : step_gzip_header(d, s, err));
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
