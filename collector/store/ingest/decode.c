/* Bytes to a batch: the half of ingest that needs no store. */
#include "collector/store/ingest/ingest.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

enum { MAX_MEMBERS = 200000 };

/* Far past any real window, and so low that no sum of them overflows. */
#define MAX_LINES 1e15
#define MAX_BYTES 1e21

const char *const ingest_outcome_names[] = {
    "stored",  "duplicate", "second_scan",   "doubted",
    "damaged", "oversized", "newer_version", "conflict",
};

static uint64_t mix_in(uint64_t hash, uint64_t more)
{
    return random_mix(hash + 0x9e3779b97f4a7c15u) ^ more;
}

/* Equal for two readings of the same lines, whatever their streams. It is stored. */
static uint64_t fingerprint_of(const snapshot *s)
{
    uint64_t hash = XXH3_64bits(s->server, strlen(s->server));
    const uint64_t facts[] = {s->shard, s->shards, s->window_s, s->from_us, s->until_us, s->lines};
    for (size_t i = 0; i < COUNT_OF(facts); i++)
        hash = mix_in(hash, facts[i]);
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        hash = mix_in(hash, (uint64_t)fmod(d->total.bytes, 0x1p63));
        for (size_t j = 0; j < d->sample.count; j++)
            hash = mix_in(hash, d->sample.entries[j].key);
    }
    return hash;
}

/* What the store needs of a snapshot beyond what the codec checks. NULL if all is well. */
static const char *flaw_of(const snapshot *s)
{
    for (size_t i = 0; i < s->contributor_count; i++)
        if (!s->contributors[i].first)
            return "a contributor has no number";
    volume classes = {0};
    for (size_t i = 0; i < s->class_count; i++)
        volume_add(&classes, s->classes[i].total, 1);
    if (classes.requests > MAX_LINES || classes.bytes > MAX_BYTES)
        return "its classes' totals are impossibly large";
    return !s->id.first                         ? "it has no number in a stream"
           : s->window_start_s % s->window_s    ? "its window is not aligned to the epoch"
           : s->contributor_count > MAX_MEMBERS ? "it has too many contributors"
           : (double)s->lines > MAX_LINES || s->total.requests > MAX_LINES ||
                   s->total.bytes > MAX_BYTES
               ? "its totals are impossibly large"
               : NULL;
}

static void reject(ingest_item *item, const error *err)
{
    item->outcome = strstr(err->text, "is newer than")    ? INGEST_NEWER
                    : strstr(err->text, "over the limit") ? INGEST_OVERSIZED
                                                          : INGEST_DAMAGED;
    item->why = mem_text(err->text);
}

static bool read_item(ingest_item *item, double max_frame_bytes, error *err)
{
    if ((double)item->length > max_frame_bytes)
        return error_set(err,
                         "a snapshot of %s is over the limit of %s. Make it with fewer classes, or "
                         "raise --max-snapshot-size",
                         units_bytes((double)item->length).text, units_bytes(max_frame_bytes).text);
    snapshot *s = codec_decode(item->bytes, item->length, err);
    if (!s)
        return false;
    const char *flaw = flaw_of(s);
    if (!flaw) {
        item->row = (snapshot_row){0, s->id, s->revision, .traffic = summary_row_of(s)};
        ranges_add_members(&item->row.members, s);
        ranges_normalize(&item->row.members);
        item->quality = quality_of(s);
        item->fingerprint = fingerprint_of(s);
        snapshot_drop_attachments(s);
        item->head = snapshot_copy_frame(s);
    }
    snapshot_free(s);
    return !flaw || error_set(err, "%s. Send what an agent or `cacheprint scan` wrote", flaw);
}

void ingest_read(ingest_batch *batch, const void *bytes, size_t length, double max_frame_bytes,
                 const char *origin)
{
    size_t at = 0, frames = 0;
    do {
        error err;
        ingest_item *item = MEM_PUSH(batch->items, batch->count);
        size_t left = length - at, stated = 0;
        item->bytes = length ? (const char *)bytes + at : "";
        item->origin = at ? mem_printf("%s, byte %zu", origin, at) : mem_text(origin);
        bool framed = frames++ < INGEST_MAX_FRAMES
                          ? codec_frame_length(item->bytes, left, &stated, &err)
                          : error_set(&err,
                                      "the rest is over the limit of %d snapshots at a time. "
                                      "Send it in parts",
                                      INGEST_MAX_FRAMES);
        item->length = framed && stated < left ? stated : left;
        if (!framed || !read_item(item, max_frame_bytes, &err))
            reject(item, &err);
        at += item->length;
    } while (at < length);
}

void ingest_clear(ingest_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        ingest_item *item = &batch->items[i];
        free(item->origin);
        free(item->why);
        snapshot_free(item->head);
        snapshot_row_clear(&item->row);
    }
    free(batch->items);
    *batch = (ingest_batch){0};
}
