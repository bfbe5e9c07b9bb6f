/* A checksum catches accidents. The checks here are for a writer that is wrong, whose numbers would
 * otherwise become indexes and loop bounds. */
#include "core/descriptor/wire/wire.h"

#include <math.h>
#include <string.h>
#include <zstd.h>

#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/base/units.h"
#include "core/descriptor/arena.h"
#include "core/descriptor/correction.h"

enum { NAME_BYTES = 1024, MOST_REASONS = 64, MOST_CLASSES = 65536, MODEL_BYTES = 64 << 10 };

#define LAST_SECOND (INT64_C(1) << 40)
#define DAMAGED "damaged snapshot: %s. Copy it again, or scan its log again"

typedef struct {
    arena memory;
    const char *fault; /* the first that was found */
} decoder;

static bool expect(decoder *d, bool holds, const char *fault)
{
    if (!holds && !d->fault)
        d->fault = fault;
    return holds;
}

static void *unpack(decoder *d, const ProtobufCMessageDescriptor *type, const void *bytes,
                    size_t length)
{
    /* A packed number of one byte becomes eight. A valid message grows by little more. */
    d->memory.limit_bytes = d->memory.taken_bytes + 16 * length + (4 << 20);
    ProtobufCAllocator allocator = {arena_hook_take, arena_hook_drop, &d->memory};
    void *m = protobuf_c_message_unpack(type, &allocator, length, length ? bytes : "");
    d->memory.limit_bytes = 0;
    expect(d, m, "it is not valid protobuf");
    return m;
}

static double get_number(decoder *d, double value)
{
    return expect(d, value >= 0 && value <= WIRE_LARGEST_NUMBER, "a number is out of range") ? value
                                                                                             : 0;
}

static volume get_volume(decoder *d, const Cp__Volume *m)
{
    return m ? (volume){get_number(d, m->requests), get_number(d, m->bytes)} : (volume){0};
}

static snapshot_id get_id(decoder *d, const Cp__Id *m)
{
    snapshot_id id = m ? (snapshot_id){m->stream, m->first, m->last} : (snapshot_id){0};
    expect(d, id.first <= id.last && id.last < INT64_MAX, "its numbers run backwards");
    return id;
}

static char *get_name(decoder *d, const char *text)
{
    char clean[NAME_BYTES];
    expect(d, strlen(text) < NAME_BYTES, "a name is too long");
    text_clean(clean, sizeof clean, text, strlen(text));
    return mem_text(clean);
}

/* Fills the double at `offset` in each of `count` items. */
static void get_numbers(decoder *d, const Cp__Numbers *m, void *items, size_t count,
                        size_t item_bytes, size_t offset)
{
    if (!expect(d, m ? m->n_codes == count && m->bits <= 52 : !count,
                "an array has a wrong length"))
        return;
    for (size_t i = 0; i < count; i++) {
        uint64_t raw = m->codes[i] ? (m->origin + m->codes[i]) << (52 - m->bits) : 0;
        double value;
        memcpy(&value, &raw, sizeof value);
        value = get_number(d, value);
        memcpy((char *)items + i * item_bytes + offset, &value, sizeof value);
    }
}

#define GET_FIELD(d, numbers, type, items, count, field) \
    get_numbers(d, numbers, items, count, sizeof(type), offsetof(type, field))

/* Turns the steps into indexes, on a grid of `rows` by `columns`. No cells if that fails. */
static const Cp__Cells *get_indexes(decoder *d, Cp__Cells *m, unsigned rows, unsigned columns,
                                    unsigned stride)
{
    static const Cp__Cells none = CP__CELLS__INIT;
    uint64_t index = 0;
    for (size_t i = 0; m && i < m->n_steps; i++) {
        index += m->steps[i];
        if (!expect(d, (!i || m->steps[i]) && index / stride < rows && index % stride < columns,
                    "a cell is off the grid or out of order"))
            return &none;
        m->steps[i] = (uint32_t)index;
    }
    return m ? m : &none;
}

static void get_own_cells(decoder *d, const Cp__Class *m, descriptor *out)
{
    const Cp__Cells *c = get_indexes(d, m->reuses, GRID_T_ROWS, GRID_S_CELLS, WIRE_ROW_STRIDE);
    size_t n = out->reuse_count = c->n_steps;
    out->reuses = mem_array(n, sizeof *out->reuses);
    for (size_t i = 0; i < n; i++)
        out->reuses[i] = (reuse_cell){c->steps[i] / WIRE_ROW_STRIDE, c->steps[i] % WIRE_ROW_STRIDE};
    GET_FIELD(d, c->first, reuse_cell, out->reuses, n, weight.requests);
    GET_FIELD(d, c->second, reuse_cell, out->reuses, n, weight.bytes);

    c = get_indexes(d, m->spans, GRID_T_ROWS, GRID_S_CELLS, WIRE_ROW_STRIDE);
    out->spans = mem_array(n = out->span_count = c->n_steps, sizeof *out->spans);
    for (size_t i = 0; i < n; i++)
        out->spans[i] = (span_cell){c->steps[i] / WIRE_ROW_STRIDE, c->steps[i] % WIRE_ROW_STRIDE};
    GET_FIELD(d, c->first, span_cell, out->spans, n, seconds);
    for (size_t i = 0; i < n; i++)
        expect(d, out->spans[i].seconds > 0 && out->spans[i].t <= (i ? out->spans[i - 1].t + 1 : 0),
               "a row of the all-sequence part is empty");

    c = get_indexes(d, m->noise, GRID_T_ROWS, 1, 1);
    out->noise = mem_array(n = out->noise_count = c->n_steps, sizeof *out->noise);
    for (size_t i = 0; i < n; i++)
        out->noise[i].t = c->steps[i];
    GET_FIELD(d, c->first, noise_row, out->noise, n, variance.requests);
    GET_FIELD(d, c->second, noise_row, out->noise, n, variance.bytes);
}

static void get_depths(decoder *d, const Cp__Class *m, descriptor *out)
{
    const Cp__Cells *c = get_indexes(d, m->depths, GRID_DEPTH_CELLS, 1, 1);
    size_t n = c->n_steps;
    if (!expect(d, m->depth_ranges.len == 2 * n, "an array has a wrong length"))
        return;
    out->depths = mem_array(out->depth_count = n, sizeof *out->depths);
    for (size_t i = 0; i < n; i++) {
        const uint8_t *range = &m->depth_ranges.data[2 * i];
        out->depths[i] = (depth_cell){c->steps[i], range[0], range[1]};
        expect(d, range[0] <= range[1], "a depth runs backwards");
    }
    GET_FIELD(d, c->first, depth_cell, out->depths, n, weight.requests);
    GET_FIELD(d, c->second, depth_cell, out->depths, n, weight.bytes);
}

static void get_sample(decoder *d, const Cp__Sample *m, int64_t start_ms, key_sample *out)
{
    size_t n = m ? m->n_key_steps : 0;
    if (!m ||
        !expect(d,
                m->n_sizes == n && m->n_first_ms == n && m->n_lasted_ms == n && m->n_requests == n,
                "an array has a wrong length"))
        return;
    *out = (key_sample){get_number(d, m->rate), mem_array(n, sizeof *out->entries)};
    expect(d, !n || out->rate > 0, "a sample has no rate");
    const int64_t longest_ms = 1000 * LAST_SECOND;
    for (uint64_t key = 0; out->count < n; out->count++) {
        size_t i = out->count;
        if (!expect(d,
                    (!i || m->key_steps[i]) &&
                        m->key_steps[i] < (UINT64_C(1) << SAMPLE_KEY_BITS) - key &&
                        m->sizes[i] >> 60 == 0 && m->requests[i] >> 53 == 0 &&
                        m->first_ms[i] > -longest_ms && m->first_ms[i] < longest_ms &&
                        m->lasted_ms[i] < (uint64_t)longest_ms,
                    "a sampled object is out of range or out of order"))
            return;
        key += m->key_steps[i];
        int64_t first_ms = start_ms + m->first_ms[i];
        out->entries[i] = (sample_entry){key, m->sizes[i], first_ms,
                                         first_ms + (int64_t)m->lasted_ms[i], m->requests[i]};
    }
}

/* Rounded cells add up to a little more or less than they did. This puts the sum back. */
static void restore_sum(void *cells, size_t count, size_t cell_bytes, size_t offset, double wanted)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += *(double *)((char *)cells + i * cell_bytes + offset);
    double miss = fabs(sum - wanted);
    if (miss > 1e-12 * sum && miss < 0.002 * sum)
        for (size_t i = 0; i < count; i++)
            *(double *)((char *)cells + i * cell_bytes + offset) *= wanted / sum;
}

#define RESTORE_SUMS(type, cells, count, sums)                                                  \
    (restore_sum(cells, count, sizeof(type), offsetof(type, weight.requests), (sums).requests), \
     restore_sum(cells, count, sizeof(type), offsetof(type, weight.bytes), (sums).bytes))

static void get_correction(decoder *d, const Cp__Correction *m, correction *out)
{
    if (!m || !expect(d,
                      m->n_cache_bytes <= CORRECTION_MOST_POINTS && m->bits <= 52 &&
                          m->n_steps == (size_t)m->kinds * m->n_cache_bytes,
                      "an array has a wrong length"))
        return;
    *out = (correction){fmin(1, get_number(d, m->share)),
                        mem_array(m->n_cache_bytes, sizeof *out->points), m->n_cache_bytes};
    for (size_t i = 0; i < out->count; i++) {
        out->points[i].cache_bytes = get_number(d, m->cache_bytes[i]);
        expect(d, !i || m->cache_bytes[i - 1] <= m->cache_bytes[i], "its sizes are out of order");
    }
    for (size_t k = 0; k < MIN(m->kinds, (size_t)CORRECTION_KINDS); k++) {
        double value = 0;
        for (size_t i = 0; i < out->count; i++) {
            out->points[i].by[k] = value +=
                ldexp((double)m->steps[k * out->count + i], -(int)m->bits);
            expect(d, fabs(value) <= 2 * WIRE_LARGEST_CORRECTION, "a number is out of range");
        }
    }
}

static upstream_tally get_upstream(decoder *d, const Cp__Upstream *m)
{
    if (!m)
        return (upstream_tally){0};
    return (upstream_tally){copysign(get_number(d, fabs(m->excess_bytes)), m->excess_bytes),
                            get_number(d, m->logged_bytes), get_number(d, m->logged_for_bytes)};
}

static void get_sketch(decoder *d, const Cp__Sketch *m, count_sketch *out)
{
    if (!m || !expect(d, m->n_codes == SKETCH_BINS, "an array has a wrong length"))
        return;
    out->bytes = get_number(d, m->bytes);
    for (size_t i = 0; i < SKETCH_BINS; i++) {
        out->bins[i] = m->unit * (float)m->codes[i];
        expect(d, isfinite(out->bins[i]), "a number is out of range");
    }
}

static void get_class(decoder *d, const Cp__Class *m, const snapshot *s, descriptor *out)
{
    out->name = get_name(d, m->name);
    out->total = get_volume(d, m->total);
    out->cold = get_volume(d, m->cold);
    out->expired = get_volume(d, m->expired);
    out->footprint_bytes = get_number(d, m->footprint_bytes);
    get_own_cells(d, m, out);
    get_depths(d, m, out);
    out->held = mem_array(s->size_point_count, sizeof *out->held);
    get_numbers(d, m->held, out->held, s->size_point_count, sizeof *out->held, 0);
    out->cold_variance = get_volume(d, m->cold_variance);
    get_sample(d, m->sample, 1000 * s->window_start_s, &out->sample);
    out->observed = get_volume(d, m->observed);
    out->observed_hits = get_volume(d, m->observed_hits);
    out->uncacheable = get_volume(d, m->uncacheable);
    if (expect(d, m->n_ttls <= TTL_BANDS, "an array has a wrong length"))
        for (size_t i = 0; i < m->n_ttls; i++)
            out->ttls[i] = get_volume(d, m->ttls[i]);

    volume reused = out->total;
    volume_add(&reused, out->cold, -1);
    volume_add(&reused, out->expired, -1);
    RESTORE_SUMS(reuse_cell, out->reuses, out->reuse_count, reused);
    RESTORE_SUMS(depth_cell, out->depths, out->depth_count, reused);
    out->upstream = get_upstream(d, m->upstream);
    get_sketch(d, m->sketch, &out->sketch);
    expect(d, wire_get_misses(m->misses, &out->misses), "its causes of misses are out of range");
    get_correction(d, m->correction, &out->correction);
    if (!d->fault)
        correction_locate(out);
}

static void get_body(decoder *d, const Cp__Body *m, snapshot *s)
{
    size_t size_points = m->size_point_full_requests ? m->size_point_full_requests->n_codes : 0;
    if (!expect(d,
                size_points <= GRID_SIZE_POINTS && m->n_skipped <= MOST_REASONS &&
                    m->n_classes <= MOST_CLASSES,
                "an array is too long"))
        return;
    s->exact = m->exact;
    s->stack_age_s = get_number(d, m->stack_age_s);
    for (size_t i = 0; i < m->n_skipped; i++) {
        AUTO_FREE char *reason = get_name(d, m->skipped[i]->reason);
        snapshot_add_skipped(s, reason, get_volume(d, m->skipped[i]->weight));
    }
    snapshot_set_size_point_count(s, size_points);
    GET_FIELD(d, m->size_point_full_requests, size_point, s->size_points, size_points,
              full_requests);
    GET_FIELD(d, m->size_point_evicted_bytes, size_point, s->size_points, size_points,
              evicted_bytes);
    GET_FIELD(d, m->size_point_eviction_age_s, size_point, s->size_points, size_points,
              eviction_age_s);
    s->classes = mem_array(m->n_classes, sizeof *s->classes);
    for (size_t i = 0; i < m->n_classes && !d->fault; i++) {
        get_class(d, m->classes[i], s, &s->classes[s->class_count++]);
        expect(d, !i || strcmp(s->classes[i - 1].name, s->classes[i].name) < 0,
               "its classes are out of order");
    }
    if (*m->model && expect(d, strlen(m->model) < MODEL_BYTES, "its cache model is too long"))
        s->model = mem_text(m->model);
    if (m->popularity.len)
        buffer_append(&s->popularity, m->popularity.data, m->popularity.len);
    if (m->sections.len && unpack(d, &cp__sections__descriptor, m->sections.data, m->sections.len))
        buffer_append(&s->sections, m->sections.data, m->sections.len);
}

static void read_body(decoder *d, ProtobufCBinaryData packed, snapshot *s)
{
    unsigned long long length = ZSTD_getFrameContentSize(packed.data, packed.len);
    /* Real bodies shrink by less than a hundredth of this ratio. */
    if (!expect(d, length <= CODEC_MAX_PLAIN_BYTES && length / 4096 <= packed.len,
                "its body is over the limit of 256 MiB, or not zstd"))
        return;
    void *plain = arena_take(&d->memory, length);
    if (!expect(d, ZSTD_decompress(plain, length, packed.data, packed.len) == length,
                "its body does not decompress"))
        return;
    const Cp__Body *body = unpack(d, &cp__body__descriptor, plain, length);
    if (body)
        get_body(d, body, s);
}

static deployment get_deployment(decoder *d, const Cp__Deployment *m)
{
    if (!m || !expect(d, m->n_hits == DEPLOYMENT_SIZES, "an array has a wrong length"))
        return (deployment){0};
    deployment out = {get_volume(d, m->traffic), .aged_bytes = get_number(d, m->aged_bytes),
                      .age_byte_seconds = get_number(d, m->age_byte_seconds)};
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++)
        out.hits[i] = get_volume(d, m->hits[i]);
    return out;
}

static snapshot *get_head(decoder *d, const Cp__Head *m)
{
    snapshot *s =
        MEM_NEW(snapshot, .id = get_id(d, m->id), .server = get_name(d, m->server),
                .pop = get_name(d, m->pop), .shard = m->shard, .shards = m->shards,
                .window_start_s = m->window_start_s, .window_s = m->window_s, .from_us = m->from_us,
                .until_us = m->until_us, .from_scan = m->from_scan, .ends_scan = m->ends_scan,
                .method = (snapshot_method)m->method,
                .guessed = m->guessed & (WEIGHT_REQUESTS | WEIGHT_BYTES), .revision = m->revision,
                .contributors = mem_array(m->n_contributors, sizeof *s->contributors),
                .contributor_count = m->n_contributors, .deployed = get_deployment(d, m->deployed),
                .lines = m->lines, .total = get_volume(d, m->total),
                .cache_bytes = get_number(d, m->cache_bytes),
                .eviction_age_s = get_number(d, m->eviction_age_s));
    text_clean(s->agent_version, sizeof s->agent_version, m->agent_version,
               strlen(m->agent_version));
    for (size_t i = 0; i < m->n_contributors; i++)
        s->contributors[i] = get_id(d, m->contributors[i]);
    expect(d, m->shard >= 1 && m->shard <= m->shards, "its shard is out of range");
    expect(d, m->method <= SNAPSHOT_REPLAYED && m->lines >> 62 == 0 && m->revision >> 63 == 0,
           "a number is out of range");
    expect(d,
           m->window_start_s >= 0 && m->window_start_s < LAST_SECOND && m->window_s >= 1 &&
               m->window_s < LAST_SECOND && m->from_us >= 0 && m->from_us <= m->until_us &&
               m->until_us < LAST_SECOND * US_PER_S,
           "its times are out of range");
    return s;
}

size_t codec_field_prefix(const void *bytes, size_t length, size_t *inner_bytes)
{
    const uint8_t *data = bytes;
    *inner_bytes = 0;
    for (size_t at = 1; at < length && at <= 8; at++) {
        *inner_bytes |= (size_t)(data[at] & 0x7f) << 7 * (at - 1);
        if (data[at] < 0x80)
            return at + 1;
    }
    return 0;
}

/* The same, but 0 too if these bytes do not start a frame. */
static size_t read_prefix(const uint8_t *bytes, size_t length, size_t *inner_bytes)
{
    static const char magic[] = "\x0a\x04" WIRE_MAGIC;
    size_t at = codec_field_prefix(bytes, length, inner_bytes), magic_bytes = sizeof magic - 1;
    bool is_frame = at && bytes[0] == WIRE_FRAME_TAG && length - at >= magic_bytes;
    return is_frame && memcmp(bytes + at, magic, magic_bytes) == 0 ? at : 0;
}

bool codec_sniff(const void *bytes, size_t length)
{
    size_t inner_bytes;
    return read_prefix(bytes, length, &inner_bytes);
}

bool codec_frame_length(const void *bytes, size_t length, size_t *frame_bytes, error *err)
{
    size_t inner_bytes;
    size_t prefix = read_prefix(bytes, length, &inner_bytes);
    if (!prefix)
        return error_set(err, DAMAGED, "it does not start as a snapshot does");
    if (prefix + inner_bytes > CODEC_MAX_FRAME_BYTES)
        return error_set(err,
                         "a snapshot of %s is over the limit of 64 MiB. Make it with fewer "
                         "classes or a smaller --sample-size",
                         units_bytes(inner_bytes).text);
    *frame_bytes = prefix + inner_bytes;
    return true;
}

static snapshot *decode(const void *bytes, size_t length, bool whole, error *err)
{
    size_t stated, inner_bytes;
    if (!codec_frame_length(bytes, length, &stated, err))
        return NULL;
    if (stated != length) {
        error_set(err, DAMAGED, stated > length ? "it is cut short" : "other bytes follow it");
        return NULL;
    }
    decoder d = {0};
    snapshot *s = NULL;
    size_t prefix = read_prefix(bytes, length, &inner_bytes);
    const Cp__Frame *frame =
        unpack(&d, &cp__frame__descriptor, (const char *)bytes + prefix, inner_bytes);
    if (frame && frame->version > CODEC_VERSION) {
        error_set(err,
                  "a snapshot of version %u is newer than this program, which reads up to "
                  "version %d. Upgrade Cacheprint here",
                  frame->version, CODEC_VERSION);
    } else if (frame && expect(&d, frame->version && frame->checksum == wire_checksum(frame),
                               "its checksum is wrong")) {
        const Cp__Head *head = unpack(&d, &cp__head__descriptor, frame->head.data, frame->head.len);
        s = head ? get_head(&d, head) : NULL;
        if (s && whole && !d.fault)
            read_body(&d, frame->body, s);
    }
    arena_free(&d.memory);
    if (!d.fault)
        return s;
    error_set(err, DAMAGED, d.fault);
    snapshot_free(s);
    return NULL;
}

snapshot *codec_decode(const void *frame, size_t length, error *err)
{
    return decode(frame, length, true, err);
}

snapshot *codec_decode_head(const void *frame, size_t length, error *err)
{
    return decode(frame, length, false, err);
}
