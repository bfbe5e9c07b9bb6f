/* In the file a batch is its length, a header, the note, its records, the arrays beside them that
 * it uses, the names of its classes, and its length again. */
#include "core/stream/read/spill.h"

#include <errno.h>
#include <unistd.h>

#include "core/base/file.h"

typedef struct {
    size_t count, class_count, text_bytes;
    bool has_ranges, has_servers;
    unsigned missing;
    format_syntax syntax;
    line_tally tally;
    size_t key_bytes, key_text_bytes;
} header;

static bool fail(error *err)
{
    return error_set(err, "a temporary file failed: %s. Set TMPDIR to a directory with room",
                     strerror(errno));
}

static void put(buffer *out, const void *items, size_t count, size_t item_bytes)
{
    if (count * item_bytes != 0)
        buffer_append(out, items, count * item_bytes);
}

static const char *get(const char *p, void *items, size_t count, size_t item_bytes)
{
    if (count * item_bytes != 0)
        memcpy(items, p, count * item_bytes);
    return p + count * item_bytes;
}

static void pack(const batch *b, const void *note, size_t note_bytes, buffer *out)
{
    header h = {b->count,   b->class_count, b->text.length, b->has_ranges,  false,
                b->missing, b->syntax,      b->tally,       b->keys.length, b->key_text.length};
    for (size_t i = 0; i < b->count; i++)
        h.has_servers |= b->records[i].server_id != 0;
    put(out, &h, 1, sizeof h);
    put(out, note, 1, note_bytes);
    put(out, b->records, h.count, sizeof *b->records);
    put(out, b->ranges, h.has_ranges ? h.count : 0, sizeof *b->ranges);
    put(out, b->servers, h.has_servers ? h.count : 0, sizeof *b->servers);
    put(out, b->text_at, h.text_bytes ? h.count : 0, sizeof *b->text_at);
    put(out, b->text.data, h.text_bytes, 1);
    put(out, b->keys.data, h.key_bytes, 1);
    put(out, b->key_text.data, h.key_text_bytes, 1);
    for (const batch_class *c = b->classes + CONTENT_COUNT; c < b->classes + b->class_count; c++) {
        put(out, &c->length, 1, sizeof c->length);
        put(out, c->name, c->length, 1);
    }
}

/* LOG_PADDING readable bytes follow what `p` points to. */
static void unpack(const char *p, batch *b, void *note, size_t note_bytes)
{
    header h;
    p = get(get(p, &h, 1, sizeof h), note, 1, note_bytes);
    batch_clear(b);
    while (b->capacity < h.count)
        batch_grow(b);
    b->count = h.count;
    b->has_ranges = h.has_ranges;
    b->missing = h.missing;
    b->syntax = h.syntax;
    b->tally = h.tally;
    p = get(p, b->records, h.count, sizeof *b->records);
    p = get(p, b->ranges, h.has_ranges ? h.count : 0, sizeof *b->ranges);
    p = get(p, b->servers, h.has_servers ? h.count : 0, sizeof *b->servers);
    p = get(p, b->text_at, h.text_bytes ? h.count : 0, sizeof *b->text_at);
    put(&b->text, p, h.text_bytes, 1);
    p += h.text_bytes;
    put(&b->keys, p, h.key_bytes, 1);
    p += h.key_bytes;
    put(&b->key_text, p, h.key_text_bytes, 1);
    p += h.key_text_bytes;
    for (size_t id = CONTENT_COUNT, length; id < h.class_count; id++, p += length) {
        p = get(p, &length, 1, sizeof length);
        batch_class_id(b, (span){p, length});
    }
}

bool spill_add(spill *s, const batch *b, const void *note, size_t note_bytes, error *err)
{
    if (!s->file && !(s->file = file_temporary(NULL, err)))
        return false;
    size_t length = s->packed.length = 0;
    put(&s->packed, &length, 1, sizeof length);
    pack(b, note, note_bytes, &s->packed);
    length = s->packed.length + sizeof length;
    put(&s->packed, &length, 1, sizeof length);
    memcpy(s->packed.data, &length, sizeof length);
    for (size_t done = 0; done < length;) {
        ssize_t wrote =
            pwrite(fileno(s->file), s->packed.data + done, length - done, s->end + (off_t)done);
        if (wrote <= 0)
            return fail(err);
        done += (size_t)wrote;
    }
    s->end += (off_t)length;
    return true;
}

static bool read_at(const spill *s, void *out, size_t length, off_t offset, error *err)
{
    return pread(fileno(s->file), out, length, offset) == (ssize_t)length || fail(err);
}

static bool read_batch(spill *s, size_t length, off_t offset, batch *b, void *note,
                       size_t note_bytes, error *err)
{
    s->packed.length = 0;
    char *packed = buffer_extend(&s->packed, length + LOG_PADDING);
    if (!read_at(s, packed, length, offset, err))
        return false;
    unpack(packed + sizeof length, b, note, note_bytes);
    return true;
}

bool spill_take_first(spill *s, batch *b, void *note, size_t note_bytes, error *err)
{
    size_t length;
    if (!read_at(s, &length, sizeof length, s->start, err))
        return false;
    s->start += (off_t)length;
    return read_batch(s, length, s->start - (off_t)length, b, note, note_bytes, err);
}

bool spill_take_last(spill *s, batch *b, void *note, size_t note_bytes, error *err)
{
    size_t length;
    if (!read_at(s, &length, sizeof length, s->end - (off_t)sizeof length, err))
        return false;
    s->end -= (off_t)length;
    return read_batch(s, length, s->end, b, note, note_bytes, err);
}

void spill_clear(spill *s)
{
    if (s->file)
        fclose(s->file);
    buffer_free(&s->packed);
    *s = (spill){0};
}
