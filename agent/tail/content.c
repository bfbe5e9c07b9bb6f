#include "agent/tail/content.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#include "core/base/buffer.h"
#include "core/base/decompress.h"
#include "core/base/mem.h"

enum { CHUNK_BYTES = 64 << 10, COMPARED_BYTES = 1 << 20, SKIP_AT_ONCE_BYTES = 4 << 20 };

/* The state of decompression, made on first use. */
typedef struct {
    decompressor *decompressor;
    char input[CHUNK_BYTES];
    size_t input_start, input_end;
    uint64_t file_offset;
    buffer text;
    uint64_t text_offset; /* of its first byte */
    bool damaged;
} unpacker;

struct content {
    int fd;
    compression compression;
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
    char magic[4];
    ssize_t got = pread(fd, magic, sizeof magic, 0);
    c->compression = compression_of(magic, got > 0 ? (size_t)got : 0);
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
    decompressor_free(c->unpacker->decompressor);
    buffer_free(&c->unpacker->text);
    free(c->unpacker);
    c->unpacker = NULL;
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
    return c->compression != COMPRESSION_NONE;
}

struct stat content_stat(const content *c)
{
    struct stat status = {0};
    fstat(c->fd, &status);
    return status;
}

/* Appends some text. False if there is no more to be had for now. */
static bool unpack_more(content *c)
{
    unpacker *u = c->unpacker;
    if (u->damaged)
        return false;
    if (u->input_start == u->input_end) {
        ssize_t got = pread(c->fd, u->input, sizeof u->input, (off_t)u->file_offset);
        u->input_start = 0;
        u->input_end = got > 0 ? (size_t)got : 0;
        u->file_offset += u->input_end;
    }
    decompress_step step = {u->input + u->input_start, u->input_end - u->input_start,
                            buffer_extend(&u->text, CHUNK_BYTES), CHUNK_BYTES};
    error ignored;
    u->damaged = !decompress(u->decompressor, &step, &ignored);
    u->input_start += step.used;
    u->text.length -= CHUNK_BYTES - step.made;
    return step.used || step.made;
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
    if (!c->unpacker || offset < c->unpacker->text_offset) {
        content_rest(c);
        c->unpacker = mem_array(1, sizeof *c->unpacker);
        c->unpacker->decompressor = decompressor_new(c->compression);
    }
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
    return *got == wanted || decompressor_is_complete(u->decompressor, NULL) ? CONTENT_READ
                                                                             : CONTENT_CUT;
}

content_status content_read(content *c, uint64_t offset, char *out, size_t wanted, size_t *got)
{
    *got = 0;
    if (c->compression != COMPRESSION_NONE)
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
        off_t data = c->compression == COMPRESSION_NONE && got ? lseek(c->fd, (off_t)at, SEEK_DATA)
                                                               : (off_t)at;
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
    if (c->compression == COMPRESSION_GZIP) {
        uint32_t trailer; /* ISIZE of RFC 1952: the length modulo 2^32 */
        off_t at = content_stat(c).st_size - (off_t)sizeof trailer;
        return pread(c->fd, &trailer, sizeof trailer, at) == sizeof trailer &&
               le32toh(trailer) == (uint32_t)length;
    }
    char header[32];
    ssize_t got = c->compression == COMPRESSION_ZSTD ? pread(c->fd, header, sizeof header, 0) : 0;
    return got > 0 && ZSTD_getFrameContentSize(header, (size_t)got) == length;
}
