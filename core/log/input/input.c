/* A stack of layers, each of which reads from the one below. The lowest reads the file. */
#include "core/log/input/input.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/decompress.h"
#include "core/base/mem.h"
#include "core/log/input/json_records.h"

enum { LAYER_BYTES = 64 << 10, MAX_COMPRESSIONS = 3, MAX_LAYERS = MAX_COMPRESSIONS + 4 };

typedef struct layer layer;

/* Produces at least one byte, or none at the end. */
typedef bool produce_fn(layer *l, char *out, size_t capacity, size_t *length, error *err);

struct layer {
    produce_fn *produce;
    layer *below;
    char *data; /* bytes from `start` to `end` are produced and not yet consumed */
    size_t start, end;
    bool ended;
    int fd;
    uint64_t position;
    decompressor *decompressor;
    iconv_t decoder;
    size_t unit_bytes; /* of the encoding, if there is a decoder */
    json_records json;
    buffer records; /* lines that `json` has made, which are produced from `records_start` on */
    size_t records_start;
};

struct input {
    char *name;
    layer layers[MAX_LAYERS];
    layer *top;
    bool binary;
};

/* The bytes that a layer has ready: at least `wanted` of them, unless it ends first. */
static bool peek(layer *l, size_t wanted, span *ready, error *err)
{
    while (l->end - l->start < wanted && !l->ended) {
        memmove(l->data, l->data + l->start, l->end - l->start);
        l->end -= l->start;
        l->start = 0;
        size_t length;
        if (!l->produce(l, l->data + l->end, LAYER_BYTES, &length, err))
            return false;
        l->end += length;
        l->ended = !length;
    }
    *ready = (span){l->data + l->start, l->end - l->start};
    return true;
}

static bool produce_file(layer *l, char *out, size_t capacity, size_t *length, error *err)
{
    ssize_t got;
    do
        got = read(l->fd, out, capacity);
    while (got < 0 && errno == EINTR);
    if (got < 0)
        return error_set(err, "%s", strerror(errno));
    *length = (size_t)got;
    l->position += *length;
    return true;
}

static bool produce_decompressed(layer *l, char *out, size_t capacity, size_t *length, error *err)
{
    for (*length = 0; !*length;) {
        span packed;
        if (!peek(l->below, 1, &packed, err))
            return false;
        decompress_step step = {packed.text, packed.length, out, capacity};
        if (!decompress(l->decompressor, &step, err))
            return false;
        l->below->start += step.used;
        *length = step.made;
        if (!packed.length && !step.made)
            return decompressor_is_complete(l->decompressor, err);
    }
    return true;
}

static bool produce_utf8(layer *l, char *out, size_t capacity, size_t *length, error *err)
{
    span coded;
    if (!peek(l->below, 4, &coded, err))
        return false;
    char *from = (char *)coded.text;
    size_t left = coded.length, room = capacity;
    iconv(l->decoder, &from, &left, &out, &room);
    /* A unit that cannot be decoded becomes "?", so it affects only its own line. */
    if (left && room == capacity) {
        left -= left < l->unit_bytes ? left : l->unit_bytes;
        *out = '?';
        room--;
    }
    l->below->start += coded.length - left;
    *length = capacity - room;
    return true;
}

static bool produce_newlines(layer *l, char *out, size_t capacity, size_t *length, error *err)
{
    span text;
    if (!peek(l->below, 1, &text, err))
        return false;
    *length = text.length < capacity ? text.length : capacity;
    for (size_t i = 0; i < *length; i++)
        out[i] = text.text[i] == '\r' ? '\n' : text.text[i];
    l->below->start += *length;
    return true;
}

static bool produce_records(layer *l, char *out, size_t capacity, size_t *length, error *err)
{
    for (bool more = true; more && l->records_start == l->records.length;) {
        span text;
        if (!peek(l->below, 1, &text, err))
            return false;
        l->records.length = l->records_start = 0;
        if ((more = text.length))
            json_records_add(&l->json, text, &l->records);
        else
            json_records_finish(&l->json, &l->records);
        l->below->start += text.length;
    }
    size_t ready = l->records.length - l->records_start;
    if ((*length = ready < capacity ? ready : capacity))
        memcpy(out, l->records.data + l->records_start, *length);
    l->records_start += *length;
    return true;
}

static layer *push(input *in, produce_fn *produce)
{
    layer *l = in->top ? in->top + 1 : in->layers;
    l->produce = produce;
    l->below = in->top;
    l->data = mem_resize(NULL, 2, LAYER_BYTES);
    return in->top = l;
}

/* Enough of the start to recognise the content. */
static bool peek_head(input *in, span *head, error *err)
{
    return peek(in->top, INPUT_HEAD_BYTES, head, err);
}

static bool refuse_other_compressions(span head, error *err)
{
    static const struct {
        const char *magic, *name, *command;
    } others[] = {
        {"BZh91AY", "bzip2", "bzcat"},
        {"\xfd"
         "7zXZ",
         "xz", "xzcat"},
        {"\x04\x22\x4d\x18", "lz4", "lz4cat"},
        {"PK\x03\x04", "zip", "unzip -p"},
    };
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (span_starts(head, others[i].magic))
            return error_set(err, "this is a %s file. Pipe it in: %s FILE | cacheprint ... -",
                             others[i].name, others[i].command);
    return true;
}

static bool add_decompressors(input *in, error *err)
{
    for (int i = 0; i < MAX_COMPRESSIONS; i++) {
        span head;
        if (!peek_head(in, &head, err))
            return false;
        compression kind = compression_of(head.text, head.length);
        if (kind == COMPRESSION_NONE)
            return refuse_other_compressions(head, err);
        push(in, produce_decompressed)->decompressor = decompressor_new(kind);
    }
    return true;
}

/* With no BOM, an encoding is recognised by where ASCII characters have their NUL bytes. */
static bool is_coded_as(span head, const char *bom, size_t unit_bytes, size_t low_byte)
{
    if (head.length >= unit_bytes && memcmp(head.text, bom, unit_bytes) == 0)
        return true;
    size_t units = head.length / unit_bytes < 64 ? head.length / unit_bytes : 64, ascii = 0;
    for (size_t i = 0; i < units; i++) {
        bool fits = true;
        for (size_t k = 0; k < unit_bytes; k++)
            fits &= (head.text[i * unit_bytes + k] != '\0') == (k == low_byte);
        ascii += fits;
    }
    return units >= 4 && ascii > units * 3 / 4;
}

/* oracleGeneral has no magic number, so it is recognised by its values. */
typedef struct {
    size_t records, sized;
    size_t placed; /* have a possible position. No text, even in UTF-32, has its high bytes */
} binary_evidence;

static binary_evidence weigh_binary(span head)
{
    binary_evidence e = {0};
    for (; head.length >= BINARY_RECORD_BYTES && e.records < 256; e.records++) {
        int64_t next = (int64_t)bytes_word(head.text + BINARY_NEXT_AT);
        e.placed += next == INT64_MAX || (next >= -2 && next < INT64_C(1) << 36);
        e.sized += (uint32_t)bytes_word(head.text + BINARY_SIZE_AT) > 0;
        head = span_from(head, BINARY_RECORD_BYTES);
    }
    return e;
}

static bool decode(input *in, error *err)
{
    static const struct {
        const char *name, *bom;
        size_t unit_bytes, low_byte;
    } encodings[] = {
        {"UTF-32LE", "\xff\xfe\0\0", 4, 0},
        {"UTF-32BE", "\0\0\xfe\xff", 4, 3},
        {"UTF-16LE", "\xff\xfe", 2, 0},
        {"UTF-16BE", "\xfe\xff", 2, 1},
    };
    span head;
    if (!peek_head(in, &head, err))
        return false;
    binary_evidence e = weigh_binary(head);
    if (in->binary && 2 * e.placed < e.records)
        return error_set(err, "this is not an oracleGeneral trace: its bytes are not records of a "
                              "time, an id, a size and the next request's position. Leave out "
                              "--format to have the format recognised");
    in->binary |= e.placed == e.records && e.sized > e.records / 2;
    if (in->binary)
        return true;
    for (size_t i = 0; i < COUNT_OF(encodings); i++)
        if (is_coded_as(head, encodings[i].bom, encodings[i].unit_bytes, encodings[i].low_byte)) {
            layer *l = push(in, produce_utf8);
            l->decoder = iconv_open("UTF-8", encodings[i].name);
            if ((intptr_t)l->decoder == -1)
                return error_set(err, "this system cannot convert %s. Save the file as UTF-8",
                                 encodings[i].name);
            l->unit_bytes = encodings[i].unit_bytes;
            break;
        }
    if (!peek_head(in, &head, err))
        return false;
    if (span_starts(head, "\xef\xbb\xbf"))
        in->top->start += 3;
    head.length = head.length < 8 << 10 ? head.length : 8 << 10;
    if (memchr(head.text, '\r', head.length) && !memchr(head.text, '\n', head.length))
        push(in, produce_newlines);
    if (!peek_head(in, &head, err))
        return false;
    if (json_records_needed(input_head(in)))
        push(in, produce_records);
    return peek_head(in, &head, err);
}

input *input_open(const char *path, bool binary, error *err)
{
    bool standard = strcmp(path, "-") == 0;
    input *in = mem_array(1, sizeof *in);
    in->name = mem_text(standard ? "standard input" : path);
    in->binary = binary;
    int fd = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    bool ok = fd >= 0 || error_set(err, "%s", strerror(errno));
    push(in, produce_file)->fd = fd;
    if (ok && add_decompressors(in, err) && decode(in, err))
        return in;
    error_at(err, "%s", in->name);
    input_close(in);
    return NULL;
}

void input_release(input *in)
{
    for (layer *l = in->top; l; l = l->below) {
        if (l->unit_bytes)
            iconv_close(l->decoder);
        decompressor_free(l->decompressor);
        buffer_free(&l->json.record);
        buffer_free(&l->records);
        free(l->data);
    }
    if (in->top && in->layers->fd >= 0)
        close(in->layers->fd);
    in->top = NULL;
}

void input_close(input *in)
{
    if (!in)
        return;
    input_release(in);
    free(in->name);
    free(in);
}

const char *input_name(const input *in)
{
    return in->name;
}

bool input_is_compressed(const input *in)
{
    return in->layers[1].decompressor;
}

bool input_is_binary(const input *in)
{
    return in->binary;
}

span input_head(const input *in)
{
    size_t length = in->top->end - in->top->start;
    return (span){in->top->data + in->top->start,
                  length < INPUT_HEAD_BYTES ? length : INPUT_HEAD_BYTES};
}

uint64_t input_position(const input *in)
{
    return in->layers->position;
}

bool input_read(input *in, char *out, size_t capacity, size_t *length, error *err)
{
    layer *l = in->top;
    for (*length = 0; *length < capacity && (l->start < l->end || !l->ended);) {
        size_t room = capacity - *length, got;
        /* Only the decoder needs room for a whole character. The others write in place. */
        if (l->start == l->end && !l->unit_bytes) {
            if (!l->produce(l, out + *length, room, &got, err))
                return error_at(err, "%s", in->name);
            l->ended = !got;
        } else {
            span ready;
            if (!peek(l, 1, &ready, err))
                return error_at(err, "%s", in->name);
            got = ready.length < room ? ready.length : room;
            memcpy(out + *length, ready.text, got);
            l->start += got;
        }
        *length += got;
    }
    return true;
}

bool input_read_all(const char *path, size_t max_bytes, buffer *out, error *err)
{
    input *in = input_open(path, false, err);
    bool ok = in;
    for (size_t got = LAYER_BYTES; ok && got == LAYER_BYTES;) {
        ok = input_read(in, buffer_extend(out, LAYER_BYTES), LAYER_BYTES, &got, err);
        out->length -= LAYER_BYTES - got;
        if (ok && out->length > max_bytes)
            ok = error_set(err, "%s: larger than the limit of %zu MiB", path, max_bytes >> 20);
    }
    input_close(in);
    return ok;
}
