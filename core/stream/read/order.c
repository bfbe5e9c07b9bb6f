#include "core/stream/read/order.h"

#include <errno.h>

#include "core/base/file.h"
#include "core/base/units.h"

enum { SAMPLES = 32, ENOUGH_STEPS = 8, FAR_BACK_S = 300 };

time_steps order_steps(const batch *batches, size_t count)
{
    size_t total = 0, at = 0;
    for (size_t i = 0; i < count; i++)
        total += batches[i].count;
    time_steps steps = {0};
    int64_t last_us = REQUEST_NO_TIME;
    for (const batch *b = batches; b < batches + count; at -= b++->count)
        while (at < b->count) {
            int64_t time_us = b->records[at].time_us;
            at += time_us == REQUEST_NO_TIME ? 1 : 1 + total / SAMPLES;
            if (time_us == REQUEST_NO_TIME)
                continue;
            steps.forward += time_us > last_us && last_us != REQUEST_NO_TIME;
            steps.back += time_us < last_us;
            steps.far_back += time_us + FAR_BACK_S * US_PER_S < last_us;
            last_us = time_us;
        }
    return steps;
}

log_order order_of(time_steps steps, bool whole)
{
    if (steps.back > 4 * steps.forward &&
        (steps.back >= ENOUGH_STEPS || (whole && steps.back > 1 && !steps.forward)))
        return ORDER_NEWEST_FIRST;
    return steps.forward > 4 * steps.back ? ORDER_OLDEST_FIRST : ORDER_UNKNOWN;
}

/* In the file a batch is its records, their ranges, servers and text, the names of its classes, and
 * then this. */
typedef struct {
    off_t start;
    size_t count, class_count, text_bytes;
    unsigned missing;
    format_syntax syntax;
    line_tally tally;
} trailer;

static bool fail(error *err)
{
    return error_set(err,
                     "the newest line comes first, and the temporary file for reversing the lines "
                     "failed: %s. Set TMPDIR to a directory with room",
                     strerror(errno));
}

static bool write_batch(reversal *r, const batch *b, error *err)
{
    if (!r->file && !(r->file = file_temporary(NULL, err)))
        return false;
    trailer t = {r->end, b->count, b->class_count, b->text.length, b->missing, b->syntax, b->tally};
    fwrite(b->records, sizeof *b->records, b->count, r->file);
    fwrite(b->ranges, sizeof *b->ranges, b->count, r->file);
    fwrite(b->servers, sizeof *b->servers, b->count, r->file);
    if (b->text.length) {
        fwrite(b->text_at, sizeof *b->text_at, b->count, r->file);
        fwrite(b->text.data, 1, b->text.length, r->file);
    }
    for (const batch_class *c = b->classes + CONTENT_COUNT; c < b->classes + b->class_count; c++) {
        fwrite(&c->length, sizeof c->length, 1, r->file);
        fwrite(c->name, 1, c->length, r->file);
    }
    fwrite(&t, sizeof t, 1, r->file);
    r->end = ftello(r->file);
    return (fflush(r->file) == 0 && !ferror(r->file)) || fail(err);
}

static bool read_items(reversal *r, void *items, size_t item_bytes, size_t count)
{
    return fread(items, item_bytes, count, r->file) == count;
}

static bool read_batch(reversal *r, batch *b)
{
    trailer t;
    if (fseeko(r->file, r->end - (off_t)sizeof t, SEEK_SET) != 0 ||
        !read_items(r, &t, sizeof t, 1) || fseeko(r->file, r->end = t.start, SEEK_SET) != 0)
        return false;
    batch_clear(b);
    while (b->capacity < t.count)
        batch_grow(b);
    b->count = t.count;
    b->missing = t.missing;
    b->syntax = t.syntax;
    b->tally = t.tally;
    bool ok = read_items(r, b->records, sizeof *b->records, t.count) &&
              read_items(r, b->ranges, sizeof *b->ranges, t.count) &&
              read_items(r, b->servers, sizeof *b->servers, t.count);
    if (ok && t.text_bytes)
        ok = read_items(r, b->text_at, sizeof *b->text_at, t.count) &&
             read_items(r, buffer_extend(&b->text, t.text_bytes), 1, t.text_bytes);
    for (size_t id = CONTENT_COUNT, length; ok && id < t.class_count; id++) {
        char name[CLASS_NAME_BYTES + LOG_PADDING] = "";
        ok = read_items(r, &length, sizeof length, 1) && length <= CLASS_NAME_BYTES &&
             read_items(r, name, 1, length);
        if (ok)
            batch_class_id(b, (span){name, length});
    }
    return ok;
}

#define SWAP(a, b)               \
    do {                         \
        __auto_type first = (a); \
        (a) = (b);               \
        (b) = first;             \
    } while (0)

bool reversal_push(reversal *r, batch *b, error *err)
{
    if (r->last.count && !write_batch(r, &r->last, err))
        return false;
    SWAP(r->last, *b);
    return true;
}

bool reversal_pop(reversal *r, batch *b, bool *ended, error *err)
{
    if ((*ended = !r->last.count && !r->end))
        return true;
    if (r->last.count)
        SWAP(r->last, *b);
    else if (!read_batch(r, b))
        return fail(err);
    r->last.count = 0;
    for (size_t i = 0, k = b->count - 1; i < k; i++, k--) {
        SWAP(b->records[i], b->records[k]);
        SWAP(b->ranges[i], b->ranges[k]);
        SWAP(b->servers[i], b->servers[k]);
        SWAP(b->text_at[i], b->text_at[k]);
    }
    return true;
}

void reversal_clear(reversal *r)
{
    if (r->file)
        fclose(r->file);
    batch_free(&r->last);
    *r = (reversal){0};
}
