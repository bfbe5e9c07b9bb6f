/* A profiler's saved state. Version 3, in order: the stream's id, the class names, log time, a held
 * record, lines that had no time yet, the open window as a snapshot, and the models' sections.
 *
 * A section is a name, a version, and chunks down to an empty one, so it is written without a copy
 * and can be skipped. An empty name ends the sections. In their place, version 1 has the LRU stack,
 * and version 2 has that and an optional span of popularity. */
#include "core/model/profiler_internal.h"

#include <stdlib.h>

#include "core/base/units.h"
#include "core/descriptor/codec.h"

enum { STATE_VERSION = 3, CHUNK_BYTES = 4096, NAME_BYTES = 255 };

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

typedef struct {
    record_writer *out;
    size_t length;
    char bytes[CHUNK_BYTES];
} chunk_writer;

static bool write_chunks(void *context, const void *bytes, size_t length)
{
    chunk_writer *w = context;
    for (size_t done = 0, part; done < length; done += part) {
        if (w->length == CHUNK_BYTES) {
            record_put_string(w->out, w->bytes, w->length);
            w->length = 0;
        }
        part = length - done < CHUNK_BYTES - w->length ? length - done : CHUNK_BYTES - w->length;
        memcpy(w->bytes + w->length, (const char *)bytes + done, part);
        w->length += part;
    }
    return !w->out->failed;
}

static void put_section(record_writer *out, const model *m)
{
    chunk_writer chunks = {out};
    record_put_string(out, m->type->name, strlen(m->type->name));
    record_put_whole(out, m->type->version);
    m->type->save(m->state, &(record_writer){write_chunks, &chunks});
    if (chunks.length)
        record_put_string(out, chunks.bytes, chunks.length);
    record_put_whole(out, 0);
}

bool profiler_save(profiler *p, profiler_write_fn *write, void *context)
{
    record_writer out = {write, context};
    const stream_clock *c = &p->stream->clock;
    if (c->started)
        profiler_end_interval(p, c->time_us);
    record_put_whole(&out, STATE_VERSION);
    record_put_whole(&out, p->stream_id);
    record_put_whole(&out, p->next_number);
    record_put_whole(&out, class_table_count(p->classes));
    for (size_t id = 0; id < class_table_count(p->classes); id++) {
        const char *name = class_table_name(p->classes, (uint16_t)id);
        record_put_string(&out, name, strlen(name));
    }
    record_put_whole(&out, c->started);
    record_put_whole(&out, c->whole_seconds);
    record_put_whole(&out, (uint64_t)c->time_us);
    record_put_whole(&out, (uint64_t)p->from_us);
    record_put_whole(&out, (uint64_t)c->offset_us);
    record_put_whole(&out, (uint64_t)c->clock_us);
    record_put_whole(&out, c->holding);
    if (c->holding)
        put_request(&out, &c->held);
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
    for (size_t i = 0; i < p->own_count; i++)
        if (p->models[i].type->save)
            put_section(&out, &p->models[i]);
    record_put_whole(&out, 0);
    return !out.failed;
}

static void get_classes(record_reader *in, class_table *classes)
{
    size_t count = record_get_whole(in, CLASS_LIMIT + 1), length;
    for (size_t id = 0; id < count && !in->failed; id++) {
        AUTO_FREE char *name = record_get_string(in, CLASS_NAME_BYTES - 1, &length);
        in->failed |= class_table_restore(classes, name) != id;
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
    AUTO_FREE char *frame = record_get_string(in, CODEC_MAX_FRAME_BYTES, &length);
    error damaged;
    if (length && !in->failed)
        in->failed = !(p->earlier = codec_decode(frame, length, &damaged));
}

typedef struct {
    record_reader *in;
    size_t left; /* of the present chunk; 0 once the section has ended */
} chunk_reader;

static bool read_chunks(void *context, void *bytes, size_t length)
{
    chunk_reader *r = context;
    for (size_t done = 0, part; done < length; done += part) {
        if (!r->left)
            return false;
        part = length - done < r->left ? length - done : r->left;
        record_get(r->in, (char *)bytes + done, part);
        if (!(r->left -= part))
            r->left = record_get_whole(r->in, CHUNK_BYTES);
    }
    return !r->in->failed;
}

/* NULL unless a model of that name is running, and loads. */
static const model *find_model(const profiler *p, const char *name)
{
    for (size_t i = 0; i < p->own_count; i++)
        if (p->models[i].type->load && strcmp(p->models[i].type->name, name) == 0)
            return &p->models[i];
    return NULL;
}

static bool refuse_newer(const char *what, uint64_t version, uint32_t known, error *err)
{
    return error_set(err,
                     "the saved %s is of version %u, and this program reads up to %u. "
                     "Upgrade Cacheprint here",
                     what, (unsigned)version, known);
}

/* Fails only on a version that is too new. Damage fails `in`. */
static bool get_sections(record_reader *in, profiler *p, error *err)
{
    for (;;) {
        size_t length;
        AUTO_FREE char *name = record_get_string(in, NAME_BYTES, &length);
        char skipped[CHUNK_BYTES];
        const model *m = find_model(p, name);
        if (!length)
            return true;
        uint32_t version = (uint32_t)record_get_whole(in, UINT32_MAX);
        if (m && version > m->type->version)
            return refuse_newer(m->type->name, version, m->type->version, err);
        chunk_reader chunks = {in, record_get_whole(in, CHUNK_BYTES)};
        record_reader section = {read_chunks, &chunks};
        if (m)
            m->type->load(m->state, &section, version);
        in->failed |= m && (section.failed || chunks.left);
        while (chunks.left && read_chunks(&chunks, skipped, chunks.left)) {
        }
    }
}

/* Such a part does not state its length, so one that is not wanted is loaded and thrown away. */
static void get_unnamed_part(record_reader *in, profiler *p, const model_type *type)
{
    const model *m = find_model(p, type->name);
    const profile_settings on = {.exact = true, .popularity = true, .window_s = 1};
    void *state =
        m ? m->state : type->create(&(model_setup){&on, on.own, p->classes, &p->stream->clock});
    type->load(state, in, 1);
    if (!m)
        type->free(state);
}

bool profiler_load(profiler *p, profiler_read_fn *read, void *context, error *err)
{
    record_reader in = {read, context};
    uint64_t version = record_get_whole(&in, UINT32_MAX);
    if (version > STATE_VERSION)
        return refuse_newer("stack", version, STATE_VERSION, err);
    stream_clock *c = &p->stream->clock;
    p->stream_id = record_get_whole(&in, UINT64_MAX);
    p->next_number = record_get_whole(&in, UINT64_C(1) << 62);
    get_classes(&in, p->classes);
    c->started = record_get_whole(&in, 1);
    c->whole_seconds = record_get_whole(&in, 1);
    c->time_us = (int64_t)record_get_whole(&in, LATEST_US);
    int64_t from_us = (int64_t)record_get_whole(&in, (uint64_t)c->time_us + US_PER_S);
    c->offset_us = (int64_t)record_get_whole(&in, LATEST_US);
    c->clock_us = (int64_t)record_get_whole(&in, 2 * LATEST_US);
    c->holding = record_get_whole(&in, 1);
    if (c->holding)
        get_request(&in, class_table_count(p->classes), &c->held);
    get_open_window(&in, p);
    if (version >= 3 && !get_sections(&in, p, err))
        return false;
    if (version < 3)
        get_unnamed_part(&in, p, &lru_model);
    if (version == 2 && record_get_whole(&in, 1))
        get_unnamed_part(&in, p, &popularity_model);
    if (in.failed || !version)
        return error_set(err, "the saved stack is damaged or cut short");
    c->window_start_us = c->time_us - c->time_us % p->stream->settings.window_us;
    profiler_start_interval(p, from_us > c->window_start_us ? from_us : c->window_start_us);
    return true;
}
