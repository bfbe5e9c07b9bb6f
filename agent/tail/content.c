#include "agent/tail/content.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"

enum {
    CHUNK_BYTES = 64 << 10,
    COMPARED_BYTES = 1 << 20,
    SKIP_AT_ONCE_BYTES = 4 << 20,
    GZIP_WINDOW_BITS = 16 + MAX_WBITS
};

typedef enum { PLAIN, GZIP, ZSTD } packing;

/* The state of unpacking, made on first use. */
typedef struct {
    z_stream gzip;
    ZSTD_DStream *zstd;
    char packed[CHUNK_BYTES];
    ZSTD_inBuffer input; /* over `packed`, for either library */
    uint64_t file_offset;
    buffer text;
    uint64_t text_offset; /* of its first byte */
    bool whole, damaged;  /* whole: what has been read ends with a frame's end */
} unpacker;

struct content {
    int fd;
    packing packing;
    unpacker *unpacker;
};

static content *adopt(int fd)
{
    if (fd < 0)
        return NULL;
    content *c = mem_array(1, sizeof *c);
    c->fd = fd;
    if (!S_ISREG(content_stat(c).st_mode)) {
        content_close(c);
        errno = EINVAL;
        return NULL;
    }
    char magic[4] = {0};
    if (pread(fd, magic, sizeof magic, 0) >= 2)
        c->packing = memcmp(magic, "\x1f\x8b", 2) == 0           ? GZIP
                     : memcmp(magic, "\x28\xb5\x2f\xfd", 4) == 0 ? ZSTD
                                                                 : PLAIN;
    return c;
}

content *content_open(const char *path)
{
    return adopt(open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
}

content *content_reopen(const content *c)
{
    return adopt(fcntl(c->fd, F_DUPFD_CLOEXEC, 0));
}

void content_rest(content *c)
{
    if (!c->unpacker)
        return;
    inflateEnd(&c->unpacker->gzip);
    ZSTD_freeDStream(c->unpacker->zstd);
    buffer_free(&c->unpacker->text);
    free(c->unpacker);
    c->unpacker = NULL;
}

static void start_unpacking(content *c)
{
    content_rest(c);
    unpacker *u = c->unpacker = mem_array(1, sizeof *u);
    u->input.src = u->packed;
    u->damaged = c->packing == GZIP ? inflateInit2(&u->gzip, GZIP_WINDOW_BITS) != Z_OK
                                    : !(u->zstd = ZSTD_createDStream());
}

void content_close(content *c)
{
    if (!c)
        return;
    content_rest(c);
    close(c->fd);
    free(c);
}

bool content_is_packed(const content *c)
{
    return c->packing != PLAIN;
}

struct stat content_stat(const content *c)
{
    struct stat status = {0};
    fstat(c->fd, &status);
    return status;
}

/* Each turns some input into output, and is true if that ended a frame. */
static bool step_gzip(unpacker *u, ZSTD_outBuffer *output)
{
    u->gzip.next_in = (Bytef *)u->packed + u->input.pos;
    u->gzip.avail_in = (uInt)(u->input.size - u->input.pos);
    u->gzip.next_out = output->dst;
    u->gzip.avail_out = (uInt)output->size;
    int result = inflate(&u->gzip, Z_NO_FLUSH);
    u->input.pos = u->input.size - u->gzip.avail_in;
    output->pos = output->size - u->gzip.avail_out;
    u->damaged = result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR;
    return result == Z_STREAM_END && inflateReset(&u->gzip) == Z_OK;
}

static bool step_zstd(unpacker *u, ZSTD_outBuffer *output)
{
    size_t result = ZSTD_decompressStream(u->zstd, output, &u->input);
    u->damaged = ZSTD_isError(result);
    return result == 0;
}

/* Appends some text. False if there is no more to be had for now. */
static bool unpack_more(content *c)
{
    unpacker *u = c->unpacker;
    if (u->damaged)
        return false;
    if (u->input.pos == u->input.size) {
        ssize_t got = pread(c->fd, u->packed, sizeof u->packed, (off_t)u->file_offset);
        u->input = (ZSTD_inBuffer){u->packed, got > 0 ? (size_t)got : 0};
        u->file_offset += u->input.size;
    }
    size_t before = u->input.pos;
    ZSTD_outBuffer output = {buffer_extend(&u->text, CHUNK_BYTES), CHUNK_BYTES};
    bool ended = c->packing == GZIP ? step_gzip(u, &output) : step_zstd(u, &output);
    u->text.length -= CHUNK_BYTES - output.pos;
    bool moved = output.pos || u->input.pos != before;
    if (moved || u->damaged)
        u->whole = ended;
    return moved;
}

static void drop_text_before(unpacker *u, uint64_t offset)
{
    size_t gone =
        offset - u->text_offset < u->text.length ? offset - u->text_offset : u->text.length;
    if (!gone)
        return;
    memmove(u->text.data, u->text.data + gone, u->text.length -= gone);
    u->text_offset += gone;
}

static content_status read_packed(content *c, uint64_t offset, char *out, size_t wanted,
                                  size_t *got)
{
    if (!c->unpacker || offset < c->unpacker->text_offset)
        start_unpacking(c);
    unpacker *u = c->unpacker;
    uint64_t pause_at = u->text_offset + u->text.length + SKIP_AT_ONCE_BYTES;
    do {
        drop_text_before(u, offset);
        if (u->text_offset > pause_at)
            return CONTENT_BUSY;
    } while ((u->text_offset < offset || u->text.length < wanted) && unpack_more(c));
    *got = u->text.length < wanted ? u->text.length : wanted;
    if (*got)
        memcpy(out, u->text.data, *got);
    return *got == wanted || u->whole ? CONTENT_READ : CONTENT_CUT;
}

content_status content_read(content *c, uint64_t offset, char *out, size_t wanted, size_t *got)
{
    *got = 0;
    if (c->packing != PLAIN)
        return read_packed(c, offset, out, wanted, got);
    ssize_t length = pread(c->fd, out, wanted, (off_t)offset);
    if (length < 0)
        return CONTENT_FAILED;
    *got = (size_t)length;
    return CONTENT_READ;
}

uint64_t content_skip_hole(content *c, uint64_t offset)
{
    char chunk[16384];
    size_t got = 0, wanted = 1; /* nearly always there is no hole */
    for (uint64_t at = offset;; at += got, wanted = sizeof chunk) {
        off_t data = c->packing == PLAIN && got ? lseek(c->fd, (off_t)at, SEEK_DATA) : (off_t)at;
        if (data < 0 && errno == ENXIO)
            return offset;
        at = data > (off_t)at ? (uint64_t)data : at;
        if (content_read(c, at, chunk, wanted, &got) != CONTENT_BUSY && !got)
            return offset;
        for (size_t i = 0; i < got; i++)
            if (chunk[i])
                return at + i;
    }
}

content_likeness content_compare(content *c, content *other)
{
    char own[16384], theirs[sizeof own];
    size_t got = sizeof own, others;
    for (uint64_t at = 0; got == sizeof own && at < COMPARED_BYTES; at += got) {
        content_read(c, at, own, sizeof own, &got);
        content_status status = content_read(other, at, theirs, got, &others);
        if (memcmp(own, theirs, others) != 0)
            return CONTENT_DIFFERS;
        if (others < got)
            return status == CONTENT_READ ? CONTENT_LONGER : CONTENT_WITHIN;
    }
    return CONTENT_WITHIN;
}

bool content_ends_at(const content *c, uint64_t length)
{
    if (c->packing == GZIP) {
        uint32_t trailer; /* ISIZE of RFC 1952: the length modulo 2^32 */
        off_t at = content_stat(c).st_size - (off_t)sizeof trailer;
        return pread(c->fd, &trailer, sizeof trailer, at) == sizeof trailer &&
               le32toh(trailer) == (uint32_t)length;
    }
    char header[32];
    ssize_t got = c->packing == ZSTD ? pread(c->fd, header, sizeof header, 0) : 0;
    return got > 0 && ZSTD_getFrameContentSize(header, (size_t)got) == length;
}
