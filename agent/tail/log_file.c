#include "agent/tail/log_file.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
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
} decoder;

struct log_file {
    int fd;
    compression compression;
    decoder *decoder;
};

static log_file *from_descriptor(int fd)
{
    if (fd < 0)
        return NULL;
    log_file *file = MEM_NEW(log_file, .fd = fd);
    if (!S_ISREG(log_file_stat(file).st_mode)) {
        log_file_close(file);
        errno = EINVAL;
        return NULL;
    }
    char magic[4];
    ssize_t got = pread(fd, magic, sizeof magic, 0);
    file->compression = compression_of(magic, got > 0 ? (size_t)got : 0);
    return file;
}

log_file *log_file_open(const char *path)
{
    return from_descriptor(open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
}

log_file *log_file_reopen(const log_file *file)
{
    return from_descriptor(fcntl(file->fd, F_DUPFD_CLOEXEC, 0));
}

void log_file_free_decoder(log_file *file)
{
    if (!file->decoder)
        return;
    decompressor_free(file->decoder->decompressor);
    buffer_free(&file->decoder->text);
    free(file->decoder);
    file->decoder = NULL;
}

void log_file_close(log_file *file)
{
    if (!file)
        return;
    log_file_free_decoder(file);
    close(file->fd);
    free(file);
}

bool log_file_is_compressed(const log_file *file)
{
    return file->compression != COMPRESSION_NONE;
}

struct stat log_file_stat(const log_file *file)
{
    struct stat status = {0};
    fstat(file->fd, &status);
    return status;
}

/* Decompresses some more text. False if no more is available yet. */
static bool decompress_more(log_file *file)
{
    decoder *d = file->decoder;
    if (d->damaged)
        return false;
    if (d->input_start == d->input_end) {
        ssize_t got = pread(file->fd, d->input, sizeof d->input, (off_t)d->file_offset);
        d->input_start = 0;
        d->input_end = got > 0 ? (size_t)got : 0;
        d->file_offset += d->input_end;
    }
    decompress_step step = {d->input + d->input_start, d->input_end - d->input_start,
                            buffer_extend(&d->text, CHUNK_BYTES), CHUNK_BYTES};
    error ignored;
    d->damaged = !decompress(d->decompressor, &step, &ignored);
    d->input_start += step.used;
    d->text.length -= CHUNK_BYTES - step.made;
    return step.used || step.made;
}

static void drop_text_before(decoder *d, uint64_t offset)
{
    size_t gone = MIN(offset - d->text_offset, d->text.length);
    buffer_drop(&d->text, gone);
    d->text_offset += gone;
}

static log_file_status read_compressed(log_file *file, uint64_t offset, char *out, size_t wanted,
                                       size_t *got)
{
    if (!file->decoder || offset < file->decoder->text_offset) {
        log_file_free_decoder(file);
        file->decoder = mem_array(1, sizeof *file->decoder);
        file->decoder->decompressor = decompressor_new(file->compression);
    }
    decoder *d = file->decoder;
    uint64_t pause_at = d->text_offset + d->text.length + SKIP_AT_ONCE_BYTES;
    do {
        drop_text_before(d, offset);
        if (d->text_offset > pause_at)
            return LOG_FILE_BUSY;
    } while ((d->text_offset < offset || d->text.length < wanted) && decompress_more(file));
    *got = d->text.length < wanted ? d->text.length : wanted;
    if (*got)
        memcpy(out, d->text.data, *got);
    return *got == wanted || decompressor_is_complete(d->decompressor, NULL) ? LOG_FILE_READ
                                                                             : LOG_FILE_INCOMPLETE;
}

log_file_status log_file_read(log_file *file, uint64_t offset, char *out, size_t wanted,
                              size_t *got)
{
    *got = 0;
    if (file->compression != COMPRESSION_NONE)
        return read_compressed(file, offset, out, wanted, got);
    ssize_t length = pread(file->fd, out, wanted, (off_t)offset);
    if (length < 0)
        return LOG_FILE_FAILED;
    *got = (size_t)length;
    return LOG_FILE_READ;
}

uint64_t log_file_skip_hole(log_file *file, uint64_t offset)
{
    char chunk[16384];
    size_t got = 0, wanted = 1; /* nearly always there is no hole */
    for (uint64_t at = offset;; at += got, wanted = sizeof chunk) {
        off_t data = file->compression == COMPRESSION_NONE && got
                         ? lseek(file->fd, (off_t)at, SEEK_DATA)
                         : (off_t)at;
        if (data < 0 && errno == ENXIO)
            return offset;
        at = data > (off_t)at ? (uint64_t)data : at;
        if (log_file_read(file, at, chunk, wanted, &got) != LOG_FILE_BUSY && !got)
            return offset;
        for (size_t i = 0; i < got; i++)
            if (chunk[i])
                return at + i;
    }
}

log_file_relation log_file_compare(log_file *file, log_file *other)
{
    char own[16384], theirs[sizeof own];
    size_t got = sizeof own, others;
    for (uint64_t at = 0; got == sizeof own && at < COMPARED_BYTES; at += got) {
        log_file_read(file, at, own, sizeof own, &got);
        log_file_status status = log_file_read(other, at, theirs, got, &others);
        if (memcmp(own, theirs, others) != 0)
            return LOG_FILE_DIFFERS;
        if (others < got)
            return status == LOG_FILE_READ ? LOG_FILE_LONGER : LOG_FILE_PREFIX;
    }
    return LOG_FILE_PREFIX;
}

bool log_file_ends_at(const log_file *file, uint64_t length)
{
    if (file->compression == COMPRESSION_GZIP) {
        uint32_t trailer; /* ISIZE of RFC 1952: the length modulo 2^32 */
        off_t at = log_file_stat(file).st_size - (off_t)sizeof trailer;
        return pread(file->fd, &trailer, sizeof trailer, at) == sizeof trailer &&
               le32toh(trailer) == (uint32_t)length;
    }
    char header[32];
    ssize_t got =
        file->compression == COMPRESSION_ZSTD ? pread(file->fd, header, sizeof header, 0) : 0;
    return got > 0 && ZSTD_getFrameContentSize(header, (size_t)got) == length;
}
