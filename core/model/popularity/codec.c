#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/descriptor/codec.h"
#include "core/model/popularity/span.h"
#include "core/stream/classes.h"
#include "proto/popularity.pb-c.h"

enum { SAMPLED_PARTS = 16, MOST_LOAD_STEPS = 1 << 20 };
#define MOST_REQUESTS 0x1p56
#define MOST_BYTES (UINT64_C(1) << 50)
#define LATEST_US (INT64_C(1) << 59)

typedef Cacheprint__PopularitySpan message;

/* What it rounds off one weight it adds to the next, so that light cells are not lost. */
static uint64_t in_parts(double weight, double parts, double *carry)
{
    double exact = weight * parts + *carry, rounded = fmax(round(exact), 1);
    *carry = exact - rounded;
    return (uint64_t)rounded;
}

static void put_places(const popularity_group *group, ProtobufCBinaryData *out)
{
    float most = 0;
    for (size_t i = 0; i < POPULARITY_PLACES; i++)
        most = fmaxf(most, group->places[i]);
    for (size_t i = 0; i < POPULARITY_PLACES; i++)
        *MEM_PUSH(out->data, out->len) =
            most > 0 ? lroundf(group->places[i] / most * UINT8_MAX) : 0;
}

static void put_group(const popularity_group *group, message *m, popularity_reuse *before)
{
    put_places(group, &m->group_places);
    *MEM_PUSH(m->group_front_loading, m->n_group_front_loading) =
        (int32_t)lround(1000 * group->front_loading);
    *MEM_PUSH(m->group_kinds, m->n_group_kinds) = (uint32_t)group->kind_count;
    *MEM_PUSH(m->group_reuses, m->n_group_reuses) = (uint32_t)group->reuse_count;
    double carry = 0;
    for (size_t i = 0; i < group->kind_count; i++) {
        const popularity_kind *k = &group->kinds[i];
        *MEM_PUSH(m->kind_objects, m->n_kind_objects) = in_parts(k->objects, m->parts, &carry);
        *MEM_PUSH(m->kind_popularity, m->n_kind_popularity) = llround(k->popularity * m->parts);
        *MEM_PUSH(m->kind_size, m->n_kind_size) = llround(k->size);
        *MEM_PUSH(m->kind_spread, m->n_kind_spread) = llround(fmin(k->spread, k->size));
    }
    carry = 0;
    for (size_t i = 0; i < group->reuse_count; i++) {
        const popularity_reuse *r = &group->reuses[i];
        *MEM_PUSH(m->reuse_s, m->n_reuse_s) = r->s - before->s;
        *MEM_PUSH(m->reuse_gap, m->n_reuse_gap) = r->gap - before->gap;
        *MEM_PUSH(m->reuse_requests, m->n_reuse_requests) = in_parts(r->requests, m->parts, &carry);
        *before = *r;
    }
}

void popularity_encode(const popularity_span *span, buffer *out)
{
    message m = CACHEPRINT__POPULARITY_SPAN__INIT, *only = &m;
    m.version = POPULARITY_VERSION;
    m.class_name = span->name;
    m.from_us = span->from_us;
    m.until_us = span->until_us;
    m.exact = span->exact;
    m.parts = span->exact ? 1 : SAMPLED_PARTS;
    m.load_step_s = (uint64_t)span->load_step_s;
    for (size_t i = 0; i < span->load_count; i++)
        *MEM_PUSH(m.load, m.n_load) = llround(span->load[i]);
    popularity_reuse before = {0};
    for (size_t i = 0; i < span->group_count; i++)
        put_group(&span->groups[i], &m, &before);

    Cacheprint__Popularity top = CACHEPRINT__POPULARITY__INIT;
    top.spans = &only;
    top.n_spans = 1;
    size_t length = cacheprint__popularity__get_packed_size(&top);
    cacheprint__popularity__pack(&top, (uint8_t *)buffer_extend(out, length));
    MEM_FREE(m.load, m.group_kinds, m.group_reuses, m.kind_objects, m.kind_popularity, m.kind_size,
             m.kind_spread, m.reuse_s, m.reuse_gap, m.reuse_requests, m.group_places.data,
             m.group_front_loading);
}

static bool columns_agree(const message *m)
{
    uint64_t kinds = 0, reuses = 0;
    for (size_t i = 0; i < m->n_group_kinds; i++)
        kinds += m->group_kinds[i];
    for (size_t i = 0; i < m->n_group_reuses; i++)
        reuses += m->group_reuses[i];
    return kinds && m->n_group_kinds == m->n_group_reuses &&
           m->group_places.len == m->n_group_kinds * POPULARITY_PLACES &&
           m->n_kind_objects == kinds && m->n_kind_popularity == kinds && m->n_kind_size == kinds &&
           m->n_kind_spread == kinds && m->n_reuse_s == reuses && m->n_reuse_gap == reuses &&
           m->n_reuse_requests == reuses;
}

static bool get_head(const message *m, popularity_span *span)
{
    if (!m->parts || m->from_us < 0 || m->until_us <= m->from_us || m->until_us > LATEST_US ||
        !*m->class_name || m->n_load > MOST_LOAD_STEPS)
        return false;
    char name[CLASS_NAME_BYTES];
    text_clean(name, sizeof name, m->class_name, strlen(m->class_name));
    *span = (popularity_span){mem_text(name), m->from_us, m->until_us, m->exact,
                              (double)m->load_step_s};
    double sum = 0;
    for (size_t i = 0; i < m->n_load; i++)
        sum += *MEM_PUSH(span->load, span->load_count) = (double)m->load[i];
    double steps = ceil((double)(m->until_us - m->from_us) / 1e6 / fmax(span->load_step_s, 1));
    return !m->n_load || (sum > 0 && m->load_step_s && (double)m->n_load == steps);
}

typedef struct {
    size_t kind, reuse;
    int64_t s, gap;
} cursor;

static bool get_group(const message *m, size_t index, cursor *at, popularity_group *group)
{
    for (size_t i = 0; i < POPULARITY_PLACES; i++)
        group->places[i] = m->group_places.data[index * POPULARITY_PLACES + i];
    group->front_loading =
        index < m->n_group_front_loading ? m->group_front_loading[index] / 1000.0 : 0;
    for (size_t end = at->kind + m->group_kinds[index]; at->kind < end; at->kind++) {
        size_t i = at->kind;
        if (!m->kind_objects[i] || m->kind_popularity[i] < m->parts ||
            m->kind_size[i] > MOST_BYTES || m->kind_spread[i] > m->kind_size[i])
            return false;
        *MEM_PUSH(group->kinds, group->kind_count) = (popularity_kind){
            (double)m->kind_objects[i] / m->parts, (double)m->kind_popularity[i] / m->parts,
            (double)m->kind_size[i], (double)m->kind_spread[i]};
    }
    for (size_t end = at->reuse + m->group_reuses[index]; at->reuse < end; at->reuse++) {
        at->s += m->reuse_s[at->reuse];
        at->gap += m->reuse_gap[at->reuse];
        if (at->s < 0 || at->s >= GRID_S_CELLS || at->gap < 0 || at->gap >= POPULARITY_GAP_CELLS ||
            !m->reuse_requests[at->reuse])
            return false;
        *MEM_PUSH(group->reuses, group->reuse_count) = (popularity_reuse){
            (uint16_t)at->s, (uint16_t)at->gap, (double)m->reuse_requests[at->reuse]};
    }
    popularity_group_tidy(group);
    return group->kind_count &&
           (group->reuse_count || popularity_group_totals(group).reused.requests == 0);
}

static bool damaged(error *err)
{
    return error_set(err, "its popularity-size descriptor is damaged. Scan the log again");
}

static bool get_span(const message *m, popularity_list *list, error *err)
{
    if (m->version > POPULARITY_VERSION)
        return error_set(err,
                         "its popularity-size descriptor is of version %u, and this Cacheprint "
                         "reads up to %d. Upgrade it",
                         m->version, POPULARITY_VERSION);
    popularity_span span = {0};
    cursor at = {0};
    bool ok = m->version && columns_agree(m) && get_head(m, &span);
    for (size_t i = 0; ok && i < m->n_group_kinds; i++)
        ok = get_group(m, i, &at, MEM_PUSH(span.groups, span.group_count));
    if (!ok || popularity_span_requests(&span) > MOST_REQUESTS) {
        popularity_span_clear(&span);
        return damaged(err);
    }
    *MEM_PUSH(list->items, list->count) = span;
    return true;
}

/* The outer message is walked by hand, so that only one span at a time is unpacked. */
bool popularity_decode(const void *bytes, size_t length, popularity_list *list, error *err)
{
    enum { SPAN_TAG = 1 << 3 | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED };
    const uint8_t *data = bytes;
    for (size_t at = 0; at < length;) {
        size_t span_bytes, prefix = codec_field_prefix(data + at, length - at, &span_bytes);
        message *m = prefix && data[at] == SPAN_TAG && span_bytes <= length - at - prefix
                         ? cacheprint__popularity_span__unpack(NULL, span_bytes, data + at + prefix)
                         : NULL;
        if (!m)
            return damaged(err);
        bool ok = get_span(m, list, err);
        cacheprint__popularity_span__free_unpacked(m, NULL);
        if (!ok)
            return false;
        at += prefix + span_bytes;
    }
    return true;
}
