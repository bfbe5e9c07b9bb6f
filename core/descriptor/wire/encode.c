#include "core/descriptor/wire/wire.h"

#include <assert.h>
#include <math.h>
#include <string.h>
#include <zstd.h>

#include "core/descriptor/arena.h"

typedef struct {
    arena memory;
    unsigned bits;
} encoder;

static void *take(encoder *e, size_t count, size_t item_bytes)
{
    return arena_take(&e->memory, count * item_bytes);
}

static void *message(encoder *e, const ProtobufCMessageDescriptor *type)
{
    void *m = take(e, 1, type->sizeof_message);
    protobuf_c_message_init(type, m);
    return m;
}

/* What is written must decode. Round-off in the calculus can leave a sum slightly below zero, and
 * absurd input can take one past the limit. */
static double in_range(double value)
{
    return !(value > 0) ? 0 : value < WIRE_LARGEST_NUMBER / 4 ? value : WIRE_LARGEST_NUMBER / 4;
}

static Cp__Volume *put_volume(encoder *e, volume v)
{
    Cp__Volume *m = message(e, &cp__volume__descriptor);
    m->requests = in_range(v.requests);
    m->bytes = in_range(v.bytes);
    return m;
}

static Cp__Id *put_id(encoder *e, snapshot_id id)
{
    Cp__Id *m = message(e, &cp__id__descriptor);
    m->stream = id.stream;
    m->first = id.first;
    m->last = id.last;
    return m;
}

/* The double at `offset` in each of `count` items. */
static Cp__Numbers *put_numbers(encoder *e, unsigned bits, const void *items, size_t count,
                                size_t item_bytes, size_t offset)
{
    Cp__Numbers *m = message(e, &cp__numbers__descriptor);
    m->bits = bits;
    m->codes = take(e, m->n_codes = count, sizeof *m->codes);
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < count; i++) {
        double value;
        int64_t raw;
        memcpy(&value, (const char *)items + i * item_bytes + offset, sizeof value);
        value = in_range(value);
        memcpy(&raw, &value, sizeof raw);
        m->codes[i] = raw > 0 ? (((uint64_t)raw >> (51 - bits)) + 1) >> 1 : 0;
        m->codes[i] += raw > 0 && !m->codes[i]; /* a cell must not be rounded away */
        if (m->codes[i] && m->codes[i] < least)
            least = m->codes[i];
    }
    m->origin = least == UINT64_MAX ? 0 : least - 1;
    for (size_t i = 0; i < count; i++)
        m->codes[i] -= m->codes[i] ? m->origin : 0;
    return m;
}

#define PUT_FIELD(e, bits, type, items, count, field) \
    put_numbers(e, bits, items, count, sizeof(type), offsetof(type, field))

static Cp__Cells *new_cells(encoder *e, size_t count)
{
    Cp__Cells *m = message(e, &cp__cells__descriptor);
    m->steps = take(e, m->n_steps = count, sizeof *m->steps);
    return m;
}

/* Turns indexes into steps. */
static Cp__Cells *finish_cells(Cp__Cells *m, Cp__Numbers *first, Cp__Numbers *second)
{
    for (size_t i = m->n_steps; i-- > 1;)
        m->steps[i] -= m->steps[i - 1];
    m->first = first;
    m->second = second;
    return m;
}

static void put_cells(encoder *e, const descriptor *d, Cp__Class *m)
{
    enum { NOISE_BITS = 3 };
    size_t n = d->reuse_count;
    m->reuses = new_cells(e, n);
    for (size_t i = 0; i < n; i++)
        m->reuses->steps[i] = d->reuses[i].t * WIRE_ROW_STRIDE + d->reuses[i].s;
    finish_cells(m->reuses, PUT_FIELD(e, e->bits, reuse_cell, d->reuses, n, weight.requests),
                 PUT_FIELD(e, e->bits, reuse_cell, d->reuses, n, weight.bytes));

    m->spans = new_cells(e, n = d->span_count);
    for (size_t i = 0; i < n; i++)
        m->spans->steps[i] = d->spans[i].t * WIRE_ROW_STRIDE + d->spans[i].s;
    finish_cells(m->spans, PUT_FIELD(e, e->bits, span_cell, d->spans, n, seconds), NULL);

    m->depths = new_cells(e, n = d->depth_count);
    m->depth_ranges = (ProtobufCBinaryData){2 * n, take(e, n, 2)};
    for (size_t i = 0; i < n; i++) {
        m->depths->steps[i] = d->depths[i].cell;
        m->depth_ranges.data[2 * i] = d->depths[i].low;
        m->depth_ranges.data[2 * i + 1] = d->depths[i].high;
    }
    finish_cells(m->depths, PUT_FIELD(e, e->bits, depth_cell, d->depths, n, weight.requests),
                 PUT_FIELD(e, e->bits, depth_cell, d->depths, n, weight.bytes));

    m->noise = new_cells(e, n = d->noise_count);
    for (size_t i = 0; i < n; i++)
        m->noise->steps[i] = d->noise[i].t;
    finish_cells(m->noise, PUT_FIELD(e, NOISE_BITS, noise_row, d->noise, n, variance.requests),
                 PUT_FIELD(e, NOISE_BITS, noise_row, d->noise, n, variance.bytes));
}

static Cp__Sample *put_sample(encoder *e, const key_sample *sample, int64_t start_ms)
{
    Cp__Sample *m = message(e, &cp__sample__descriptor);
    size_t n = sample->count;
    m->rate = sample->rate;
    m->key_steps = take(e, m->n_key_steps = n, sizeof *m->key_steps);
    m->sizes = take(e, m->n_sizes = n, sizeof *m->sizes);
    m->first_ms = take(e, m->n_first_ms = n, sizeof *m->first_ms);
    m->lasted_ms = take(e, m->n_lasted_ms = n, sizeof *m->lasted_ms);
    m->requests = take(e, m->n_requests = n, sizeof *m->requests);
    for (size_t i = 0; i < n; i++) {
        const sample_entry *entry = &sample->entries[i];
        m->key_steps[i] = entry->key - (i ? entry[-1].key : 0);
        m->sizes[i] = entry->size;
        m->first_ms[i] = entry->first_ms - start_ms;
        m->lasted_ms[i] = (uint64_t)(entry->last_ms - entry->first_ms);
        m->requests[i] = entry->requests;
    }
    return m;
}

static Cp__Correction *put_correction(encoder *e, const correction *c)
{
    if (!c->count)
        return NULL;
    Cp__Correction *m = message(e, &cp__correction__descriptor);
    m->share = fmin(1, in_range(c->share));
    m->bits = e->bits + 4;
    m->kinds = CORRECTION_KINDS;
    m->cache_bytes = take(e, m->n_cache_bytes = c->count, sizeof *m->cache_bytes);
    m->steps = take(e, CORRECTION_KINDS * c->count, sizeof *m->steps);
    for (size_t i = 0; i < c->count; i++)
        m->cache_bytes[i] = (float)c->points[i].cache_bytes;
    for (correction_kind k = 0; k < CORRECTION_KINDS; k++) {
        int64_t before = 0;
        for (size_t i = 0; i < c->count; i++) {
            double value =
                fmax(-WIRE_LARGEST_CORRECTION, fmin(WIRE_LARGEST_CORRECTION, c->points[i].by[k]));
            int64_t code = llround(ldexp(value, (int)m->bits));
            m->steps[m->n_steps++] = code - before;
            before = code;
        }
    }
    return m;
}

static Cp__Upstream *put_upstream(encoder *e, const upstream_tally *u)
{
    if (u->excess_bytes == 0 && u->logged_for_bytes == 0)
        return NULL;
    Cp__Upstream *m = message(e, &cp__upstream__descriptor);
    m->excess_bytes = copysign(in_range(fabs(u->excess_bytes)), u->excess_bytes);
    m->logged_bytes = in_range(u->logged_bytes);
    m->logged_for_bytes = in_range(u->logged_for_bytes);
    return m;
}

static Cp__Sketch *put_sketch(encoder *e, const count_sketch *s)
{
    enum { LARGEST_CODE = 63 }; /* the most that takes one byte */
    float largest = 1;
    for (size_t i = 0; i < SKETCH_BINS; i++)
        largest = fmaxf(largest, fabsf(s->bins[i]));
    if (!(s->bytes > 0) || !isfinite(largest))
        return NULL;
    Cp__Sketch *m = message(e, &cp__sketch__descriptor);
    m->bytes = in_range(s->bytes);
    /* A power of two, so that a sketch that was decoded is encoded again with no further loss. */
    m->unit = exp2f(ceilf(log2f(largest / LARGEST_CODE)));
    m->codes = take(e, m->n_codes = SKETCH_BINS, sizeof *m->codes);
    for (size_t i = 0; i < SKETCH_BINS; i++)
        m->codes[i] = (int32_t)lroundf(s->bins[i] / m->unit);
    return m;
}

static Cp__Class *put_class(encoder *e, const snapshot *s, const descriptor *d)
{
    Cp__Class *m = message(e, &cp__class__descriptor);
    m->name = d->name;
    m->total = put_volume(e, d->total);
    m->cold = put_volume(e, d->cold);
    m->expired = put_volume(e, d->expired);
    m->footprint_bytes = in_range(d->footprint_bytes);
    put_cells(e, d, m);
    m->held = put_numbers(e, e->bits, d->held, s->size_point_count, sizeof *d->held, 0);
    m->cold_variance = put_volume(e, d->cold_variance);
    m->sample = put_sample(e, &d->sample, 1000 * s->window_start_s);
    m->observed = put_volume(e, d->observed);
    m->observed_hits = put_volume(e, d->observed_hits);
    m->uncacheable = put_volume(e, d->uncacheable);
    m->correction = put_correction(e, &d->correction);
    m->upstream = put_upstream(e, &d->upstream);
    m->sketch = put_sketch(e, &d->sketch);
    m->misses = wire_put_misses(&e->memory, d->misses);
    m->ttls = take(e, TTL_BANDS, sizeof *m->ttls);
    for (size_t i = 0; i < TTL_BANDS; i++) {
        m->ttls[i] = put_volume(e, d->ttls[i]);
        if (d->ttls[i].requests > 0)
            m->n_ttls = i + 1;
    }
    return m;
}

static ProtobufCBinaryData pack(encoder *e, const ProtobufCMessage *m)
{
    uint8_t *bytes = take(e, protobuf_c_message_get_packed_size(m), 1);
    return (ProtobufCBinaryData){protobuf_c_message_pack(m, bytes), bytes};
}

static Cp__Deployment *put_deployment(encoder *e, const deployment *d)
{
    Cp__Deployment *m = message(e, &cp__deployment__descriptor);
    m->traffic = put_volume(e, d->traffic);
    m->hits = take(e, m->n_hits = DEPLOYMENT_SIZES, sizeof *m->hits);
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++)
        m->hits[i] = put_volume(e, d->hits[i]);
    m->aged_bytes = d->aged_bytes;
    m->age_byte_seconds = d->age_byte_seconds;
    return m;
}

static ProtobufCBinaryData pack_head(encoder *e, const snapshot *s)
{
    Cp__Head m = CP__HEAD__INIT;
    m.id = put_id(e, s->id);
    m.server = s->server;
    m.pop = s->pop;
    m.shard = s->shard;
    m.shards = s->shards;
    m.window_start_s = s->window_start_s;
    m.window_s = s->window_s;
    m.from_us = s->from_us;
    m.until_us = s->until_us;
    m.guessed = s->guessed;
    m.from_scan = s->from_scan;
    m.agent_version = s->revision ? m.agent_version : (char *)s->agent_version;
    m.ends_scan = s->ends_scan;
    m.method = s->method;
    m.revision = s->revision;
    m.contributors = take(e, m.n_contributors = s->contributor_count, sizeof *m.contributors);
    for (size_t i = 0; i < s->contributor_count; i++)
        m.contributors[i] = put_id(e, s->contributors[i]);
    m.deployed = s->revision ? put_deployment(e, &s->deployed) : NULL;
    m.lines = s->lines;
    m.total = put_volume(e, s->total);
    m.cache_bytes = in_range(s->cache_bytes);
    m.eviction_age_s = in_range(s->eviction_age_s);
    return pack(e, &m.base);
}

static ProtobufCBinaryData pack_body(encoder *e, const snapshot *s)
{
    Cp__Body m = CP__BODY__INIT;
    m.exact = s->exact;
    m.stack_age_s = in_range(s->stack_age_s);
    m.skipped = take(e, m.n_skipped = s->skipped_count, sizeof *m.skipped);
    for (size_t i = 0; i < s->skipped_count; i++) {
        m.skipped[i] = message(e, &cp__skipped__descriptor);
        m.skipped[i]->reason = s->skipped[i].reason;
        m.skipped[i]->weight = put_volume(e, s->skipped[i].weight);
    }
    m.size_point_full_requests =
        PUT_FIELD(e, e->bits, size_point, s->size_points, s->size_point_count, full_requests);
    m.size_point_evicted_bytes =
        PUT_FIELD(e, e->bits, size_point, s->size_points, s->size_point_count, evicted_bytes);
    m.size_point_eviction_age_s =
        PUT_FIELD(e, e->bits, size_point, s->size_points, s->size_point_count, eviction_age_s);
    m.classes = take(e, m.n_classes = s->class_count, sizeof *m.classes);
    for (size_t i = 0; i < s->class_count; i++)
        m.classes[i] = put_class(e, s, &s->classes[i]);
    m.popularity = (ProtobufCBinaryData){s->popularity.length, (uint8_t *)s->popularity.data};
    m.sections = (ProtobufCBinaryData){s->sections.length, (uint8_t *)s->sections.data};
    m.model = s->model ? s->model : m.model;

    ProtobufCBinaryData plain = pack(e, &m.base);
    size_t room = ZSTD_compressBound(plain.len);
    uint8_t *packed = take(e, room, 1);
    size_t length = ZSTD_compress(packed, room, plain.data, plain.len, 1);
    assert(!ZSTD_isError(length));
    return (ProtobufCBinaryData){length, packed};
}

void codec_encode(const snapshot *s, codec_precision precision, buffer *out)
{
    encoder e = {.bits = precision == CODEC_FINE ? 30 : 9};
    Cp__Frame frame = CP__FRAME__INIT, *frames[] = {&frame};
    frame.magic = (ProtobufCBinaryData){strlen(WIRE_MAGIC), (uint8_t *)WIRE_MAGIC};
    frame.version = CODEC_VERSION;
    frame.head = pack_head(&e, s);
    frame.body = pack_body(&e, s);
    frame.checksum = wire_checksum(&frame);
    Cp__File file = CP__FILE__INIT;
    file.n_frames = 1;
    file.frames = frames;
    cp__file__pack(&file, (uint8_t *)buffer_extend(out, cp__file__get_packed_size(&file)));
    arena_free(&e.memory);
}
