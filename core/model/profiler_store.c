/* A profiler's saved state. Version 2, in the order that profiler_save() writes it: the stream, the
 * class names, log time, a held record, lines that had no time yet, the open window as a snapshot,
 * the stack, and the open span of popularity, which version 1 lacks. */
#include "core/model/profiler_internal.h"

#include <stdlib.h>

#include "core/base/units.h"
#include "core/descriptor/codec.h"

enum { STATE_VERSION = 2 };

#define LATEST_US (UINT64_C(1) << 60)

static void put_request(record_writer *out, const request *r)
{
    const uint64_t fields[] = {r->key,   (uint64_t)r->time_us, r->size,  r->bytes,
                               r->ttl_s, r->class_id,          r->flags, r->skip};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        record_put_whole(out, fields[i]);
}

static void get_request(record_reader *in, size_t class_count, request *r)
{
    r->key = record_get_whole(in, UINT64_MAX);
    r->time_us = (int64_t)record_get_whole(in, LATEST_US);
    r->size = record_get_whole(in, UINT64_C(1) << 50);
    r->bytes = record_get_whole(in, UINT64_C(1) << 50);
    r->ttl_s = (uint32_t)record_get_whole(in, UINT32_MAX);
    r->class_id = (uint16_t)record_get_whole(in, UINT16_MAX);
    r->flags = (uint8_t)record_get_whole(in, UINT8_MAX);
    r->skip = (uint8_t)record_get_whole(in, SKIP_COUNT - 1);
    in->failed |= r->class_id >= class_count && !(r->skip && r->class_id == REQUEST_NO_CLASS);
}

bool profiler_save(profiler *p, profiler_write_fn *write, void *context)
{
    record_writer out = {write, context};
    profiler_end_part(p);
    record_put_whole(&out, STATE_VERSION);
    record_put_whole(&out, p->stream);
    record_put_whole(&out, p->next_number);
    record_put_whole(&out, class_table_count(p->classes));
    for (size_t id = 0; id < class_table_count(p->classes); id++) {
        const char *name = class_table_name(p->classes, (uint16_t)id);
        record_put_string(&out, name, strlen(name));
    }
    record_put_whole(&out, p->started);
    record_put_whole(&out, p->whole_seconds);
    record_put_whole(&out, (uint64_t)p->time_us);
    record_put_whole(&out, (uint64_t)p->from_us);
    record_put_whole(&out, (uint64_t)p->offset_us);
    record_put_whole(&out, (uint64_t)p->clock_us);
    record_put_whole(&out, p->holding);
    if (p->holding)
        put_request(&out, &p->held);
    record_put_whole(&out, SKIP_COUNT);
    for (size_t reason = 0; reason < SKIP_COUNT; reason++) {
        record_put_whole(&out, (uint64_t)p->skipped[reason].requests);
        record_put_real(&out, p->skipped[reason].bytes);
    }
    buffer frame = {0};
    if (p->earlier)
        codec_encode(p->earlier, CODEC_FINE, &frame);
    record_put_string(&out, frame.data, frame.length);
    buffer_free(&frame);
    stack_save(p->stack, &out);
    record_put_whole(&out, p->popularity != NULL);
    if (p->popularity)
        popularity_save(p->popularity, &out);
    return !out.failed;
}

static void get_classes(record_reader *in, class_table *classes)
{
    size_t count = record_get_whole(in, CLASS_LIMIT + 1), length;
    for (size_t id = 0; id < count && !in->failed; id++) {
        char *name = record_get_string(in, CLASS_NAME_BYTES - 1, &length);
        in->failed |= class_table_restore(classes, name) != id;
        free(name);
    }
}

static void get_open_window(record_reader *in, profiler *p)
{
    size_t reasons = record_get_whole(in, SKIP_COUNT), length;
    for (size_t reason = 0; reason < reasons; reason++) {
        uint64_t lines = record_get_whole(in, UINT64_C(1) << 53);
        p->lines += lines;
        p->skipped[reason] = (volume){(double)lines, record_get_real(in, 1e30)};
    }
    char *frame = record_get_string(in, CODEC_MAX_FRAME_BYTES, &length);
    error damaged;
    if (length && !in->failed)
        in->failed = !(p->earlier = codec_decode(frame, length, &damaged));
    free(frame);
}

/* A span that was saved is read past if popularity is no longer wanted. */
static bool get_popularity(record_reader *in, profiler *p)
{
    if (record_get_whole(in, 1)) {
        popularity *unwanted = p->popularity ? NULL : popularity_new(true, 0, p->classes);
        popularity_load(unwanted ? unwanted : p->popularity, in);
        popularity_free(unwanted);
    }
    return !in->failed;
}

bool profiler_load(profiler *p, profiler_read_fn *read, void *context, error *err)
{
    record_reader in = {read, context};
    uint64_t version = record_get_whole(&in, UINT32_MAX);
    if (version > STATE_VERSION)
        return error_set(err,
                         "the saved stack is of version %u, and this program reads up to %d. "
                         "Upgrade Cacheprint here",
                         (unsigned)version, STATE_VERSION);
    p->stream = record_get_whole(&in, UINT64_MAX);
    p->next_number = record_get_whole(&in, UINT64_C(1) << 62);
    get_classes(&in, p->classes);
    p->started = record_get_whole(&in, 1);
    p->whole_seconds = record_get_whole(&in, 1);
    p->time_us = (int64_t)record_get_whole(&in, LATEST_US);
    int64_t from_us = (int64_t)record_get_whole(&in, (uint64_t)p->time_us + US_PER_S);
    p->offset_us = (int64_t)record_get_whole(&in, LATEST_US);
    p->clock_us = (int64_t)record_get_whole(&in, 2 * LATEST_US);
    p->holding = record_get_whole(&in, 1);
    if (p->holding)
        get_request(&in, class_table_count(p->classes), &p->held);
    get_open_window(&in, p);
    if (!stack_load(p->stack, &in, class_table_count(p->classes), p->clock_us) || !version ||
        (version > 1 && !get_popularity(&in, p)))
        return error_set(err, "the saved stack is damaged or cut short");
    p->window_start_us = p->time_us - p->time_us % p->window_us;
    profiler_open_part(p, from_us > p->window_start_us ? from_us : p->window_start_us);
    return true;
}
