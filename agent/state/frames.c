#include "agent/state/frames.h"

#include <stdio.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"
#include "core/descriptor/section.h"

enum {
    MAX_CELLS = 1200,
    MIN_GOOD_CELLS = 300, /* fewer would hurt the curves, so the snapshot is split instead */
    /* A snapshot with more is split untried, as each level of splitting would encode it again. */
    MAX_CLASSES = 256,
    MERGED_SAMPLE = 300,
    HEAD_BYTES = 2048, /* more than a frame with no class takes */
};

typedef struct {
    uint64_t stream, next, last; /* the final frame's range reaches to `last` at least */
    size_t limit_bytes;
    buffer *out;
} packer;

/* Appends `s` with `cells` a class if that comes to at most `most_bytes`. */
static bool try_frame(packer *p, snapshot *s, size_t cells, size_t most_bytes)
{
    for (size_t i = 0; i < s->class_count; i++) {
        descriptor_coarsen(&s->classes[i], cells);
        if (cells < MIN_GOOD_CELLS)
            sample_limit(&s->classes[i].sample, cells);
    }
    snprintf(s->agent_version, sizeof s->agent_version, "%s", CACHEPRINT_VERSION);
    size_t start = p->out->length;
    codec_encode(s, CODEC_COMPACT, p->out);
    bool fits = p->out->length - start <= most_bytes;
    if (!fits)
        p->out->length = start;
    return fits;
}

/* Appends `s` as one frame, with as many of `cells` as fit. If none fit, it exceeds the limit. */
static void force_frame(packer *p, snapshot *s, size_t cells)
{
    while (!try_frame(p, s, cells, cells > 1 ? p->limit_bytes : SIZE_MAX))
        cells /= 2;
}

/* Both halves describe the shared cache, so each takes half the weight and they add to the
 * whole. */
static void halve_size_points(snapshot *s)
{
    s->total = (volume){0};
    for (size_t r = 0; r < s->size_point_count; r++) {
        s->size_points[r].full_requests /= 2;
        s->size_points[r].evicted_bytes /= 2;
    }
    for (descriptor *d = s->classes; d < s->classes + s->class_count; d++) {
        volume_add(&s->total, d->total, 1);
        for (size_t r = 0; r < s->size_point_count; r++)
            d->held[r] *= 2;
    }
}

/* A snapshot of the same cache and window, with no lines. */
static snapshot *copy_empty(const snapshot *s)
{
    snapshot empty = *s;
    empty.lines = empty.skipped_count = 0;
    empty.popularity = empty.sections = (buffer){0};
    return snapshot_copy_frame(&empty);
}

/* Moves the later half of the classes to a new snapshot. Skipped lines stay with the first. */
static snapshot *split(snapshot *s)
{
    size_t kept = s->class_count / 2;
    snapshot *rest = copy_empty(s);
    rest->size_point_count = s->size_point_count;
    rest->size_points = mem_copy(s->size_points, s->size_point_count, sizeof *s->size_points);
    rest->class_count = s->class_count - kept;
    rest->classes = mem_copy(s->classes + kept, rest->class_count, sizeof *s->classes);
    s->class_count = kept;
    halve_size_points(s);
    halve_size_points(rest);
    rest->lines = (uint64_t)(rest->total.requests + 0.5);
    s->lines -= rest->lines;
    return rest;
}

static size_t full_bytes(const snapshot *s)
{
    return FRAMES_CLASS_BYTES * (s->class_count + !s->class_count) + s->popularity.length +
           s->sections.length;
}

/* Moves the popularity or the sections of `s` into frames that have no line and no class. */
static void pack_apart(packer *p, snapshot *s, buffer *items)
{
    AUTO(snapshot) *frame = copy_empty(s);
    bool is_popularity = items == &s->popularity;
    buffer *carried = is_popularity ? &frame->popularity : &frame->sections;
    size_t room = p->limit_bytes - HEAD_BYTES;
    for (size_t start = 0, end; start < items->length; start = end) {
        end = start + section_item_bytes(items, start);
        while (end < items->length && end + section_item_bytes(items, end) - start <= room)
            end += section_item_bytes(items, end);
        frame->id = (snapshot_id){p->stream, p->next, p->next};
        carried->length = 0;
        buffer_append(carried, items->data + start, end - start);
        if (try_frame(p, frame, MAX_CELLS, p->limit_bytes))
            p->next++;
        else
            notice_warn("%s takes %s, more than a message holds, and is left out. %s",
                        is_popularity ? "a class's popularity" : "a model's section",
                        units_bytes((double)(end - start)).text,
                        is_popularity ? "Lower --popularity-every, or do without --exact"
                                      : "Raise message.max.bytes with --kafka and on the topic");
    }
    buffer_free(items);
}

/* Appends `s` with the most cells that fit its budget, unless that is too few. */
static bool try_good_frames(packer *p, snapshot *s)
{
    for (size_t cells = MAX_CELLS; cells > MIN_GOOD_CELLS; cells = cells * 2 / 3)
        if (try_frame(p, s, cells, MIN(p->limit_bytes, full_bytes(s))))
            return true;
    return try_frame(p, s, MIN_GOOD_CELLS, p->limit_bytes);
}

static void pack(packer *p, snapshot *s, bool final)
{
    if (s->popularity.length && full_bytes(s) > p->limit_bytes)
        pack_apart(p, s, &s->popularity);
    if (s->sections.length && full_bytes(s) > p->limit_bytes)
        pack_apart(p, s, &s->sections);
    s->id = (snapshot_id){p->stream, p->next, final && p->last > p->next ? p->last : p->next};
    bool done = s->class_count <= MAX_CLASSES && try_good_frames(p, s);
    if (!done && s->class_count > 1) {
        snapshot *rest = split(s);
        pack(p, s, false);
        pack(p, rest, final);
        return;
    }
    if (!done)
        force_frame(p, s, MIN_GOOD_CELLS / 2);
    p->next++;
    snapshot_free(s);
}

void frames_pack(snapshot *s, uint64_t stream, uint64_t *next, size_t limit_bytes, buffer *out)
{
    packer p = {stream, *next, 0, MIN(limit_bytes, FRAMES_MAX_BYTES), out};
    pack(&p, s, true);
    *next = p.next;
}

size_t frames_length_at(const buffer *frames, size_t offset)
{
    size_t left = frames->length - offset, length;
    error err;
    return codec_frame_length(frames->data + offset, left, &length, &err) ? MIN(length, left)
                                                                          : left;
}

void frames_coarsen(buffer *frames, size_t limit_bytes)
{
    if (frames->length <= limit_bytes)
        return;
    buffer out = {0};
    packer p = {.limit_bytes = limit_bytes, .out = &out};
    for (size_t at = 0, length; at < frames->length; at += length) {
        error err;
        length = frames_length_at(frames, at);
        AUTO(snapshot) *s =
            length > limit_bytes ? codec_decode(frames->data + at, length, &err) : NULL;
        if (s) {
            buffer_free(&s->popularity);
            sections_limit(&s->sections, limit_bytes / 2);
            force_frame(&p, s, MIN_GOOD_CELLS);
        } else {
            buffer_append(&out, frames->data + at, length);
        }
    }
    buffer_free(frames);
    *frames = out;
}

bool frames_drop_damaged(buffer *frames)
{
    size_t kept = 0, before = frames->length;
    for (size_t at = 0, length; at < before; at += length) {
        length = frames_length_at(frames, at);
        error err;
        AUTO(snapshot) *head = codec_decode_head(frames->data + at, length, &err);
        if (head) {
            memmove(frames->data + kept, frames->data + at, length);
            kept += length;
        }
    }
    frames->length = kept;
    return kept == before;
}

/* Whether `b` comes straight after `a`, from the same cache and in the same span. */
static bool can_join(const snapshot *a, const snapshot *b, int level)
{
    static const int64_t spans_s[FRAMES_MERGE_LEVELS] = {3600, 86400, INT64_MAX};
    int64_t span = spans_s[level];
    return a && b && a->id.stream == b->id.stream && a->id.last + 1 == b->id.first &&
           a->window_start_s / span == (b->window_start_s + b->window_s - 1) / span &&
           b->window_start_s / span == (a->window_start_s + a->window_s - 1) / span &&
           a->shard == b->shard && a->shards == b->shards && a->cache_bytes == b->cache_bytes &&
           strcmp(a->server, b->server) == 0 && strcmp(a->pop, b->pop) == 0;
}

static void add_and_free(snapshot **into, snapshot *more)
{
    if (!*into) {
        *into = more;
        return;
    }
    snapshot_add(*into, more);
    snapshot_free(more);
    for (size_t i = 0; i < (*into)->class_count; i++)
        sample_limit(&(*into)->classes[i].sample, MERGED_SAMPLE);
}

/* The sum of the frames from `start` to `end`, or NULL. Parts that split() made are joined first.
 */
static snapshot *sum_of(const buffer *frames, size_t start, size_t end)
{
    snapshot *sum = NULL, *parts = NULL;
    for (size_t at = start, length; at < end; at += length) {
        error err;
        snapshot *s = codec_decode(frames->data + at, length = frames_length_at(frames, at), &err);
        if (!s) {
            snapshot_free(sum);
            snapshot_free(parts);
            return NULL;
        }
        if (parts && (parts->from_us != s->from_us || parts->until_us != s->until_us)) {
            add_and_free(&sum, parts);
            parts = NULL;
        }
        add_and_free(&parts, s);
    }
    if (parts)
        add_and_free(&sum, parts);
    return sum;
}

static void merge_run(const buffer *frames, size_t start, size_t end, int level, size_t limit_bytes,
                      buffer *out)
{
    size_t before = out->length;
    snapshot *sum =
        start + frames_length_at(frames, start) < end ? sum_of(frames, start, end) : NULL;
    if (sum) {
        if (level == FRAMES_MERGE_LEVELS - 1) {
            buffer_free(&sum->popularity);
            sections_limit(&sum->sections, limit_bytes / 2);
        }
        packer p = {sum->id.stream, sum->id.first, sum->id.last, MIN(limit_bytes, FRAMES_MAX_BYTES),
                    out};
        pack(&p, sum, true);
        if (p.next <= p.last + 1 && out->length - before < end - start)
            return;
    }
    out->length = before;
    buffer_append(out, frames->data + start, end - start);
}

void frames_merge(buffer *frames, int level, size_t limit_bytes)
{
    buffer out = {0};
    AUTO(snapshot) *previous = NULL;
    size_t start = 0;
    for (size_t at = 0, length; at < frames->length; at += length) {
        error err;
        length = frames_length_at(frames, at);
        snapshot *head = codec_decode_head(frames->data + at, length, &err);
        if (at > start && !can_join(previous, head, level)) {
            merge_run(frames, start, at, level, limit_bytes, &out);
            start = at;
        }
        snapshot_free(previous);
        previous = head;
    }
    if (start < frames->length)
        merge_run(frames, start, frames->length, level, limit_bytes, &out);
    buffer_free(frames);
    *frames = out;
}
