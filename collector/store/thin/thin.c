#include "collector/store/thin/thin.h"

#include "collector/store/merge/merge.h"
#include "collector/store/thin/cells.h"
#include "core/descriptor/codec.h"

#define MAGIC "CPT"

enum { MAGIC_BYTES = sizeof MAGIC - 1, VERSION = 1 };

/* A POP has one merge to many servers' snapshots, and most questions read it. */
enum { MERGE_FINENESS = 8 };

/* How many sampled objects it keeps. A POP's hours and days keep all, as the plans read those. */
static size_t sample_entries(const snapshot *s)
{
    if (s->revision)
        return s->window_s < HOUR_S ? 2048 : SIZE_MAX;
    return s->window_s < HOUR_S ? 512 : s->window_s < DAY_S ? 320 : 192;
}

void thin_encode(snapshot *s, buffer *out)
{
    merge_limit_samples(s, sample_entries(s));
    AUTO(column_set) cells = {0};
    for (size_t i = 0; i < s->class_count; i++)
        cells_put(&cells, &s->classes[i], s->size_point_count, s->revision ? MERGE_FINENESS : 1);
    buffer_printf(out, MAGIC "%c", VERSION);
    codec_encode(s, CODEC_COMPACT, out);
    column_set_compress(&cells, out);
}

bool thin_sniff(const void *bytes, size_t length)
{
    return length > MAGIC_BYTES && memcmp(bytes, MAGIC, MAGIC_BYTES) == 0;
}

static bool has_cells(const snapshot *s)
{
    for (size_t i = 0; i < s->class_count; i++)
        if (s->classes[i].depth_count || s->classes[i].reuse_count || s->classes[i].span_count)
            return true;
    return false;
}

snapshot *thin_decode(const void *frame, size_t length, error *err)
{
    const char *rest = (const char *)frame + MAGIC_BYTES + 1, *end = (const char *)frame + length;
    size_t inner_bytes;
    snapshot *s = thin_sniff(frame, length) && rest[-1] == VERSION &&
                          codec_frame_length(rest, (size_t)(end - rest), &inner_bytes, err) &&
                          inner_bytes <= (size_t)(end - rest)
                      ? codec_decode(rest, inner_bytes, err)
                      : NULL;
    AUTO(column_set) cells = {0};
    if (s && !has_cells(s) &&
        column_set_decompress(&cells, rest + inner_bytes, (size_t)(end - rest) - inner_bytes)) {
        for (size_t i = 0; i < s->class_count; i++)
            cells_get(&cells, &s->classes[i], s->size_point_count);
        if (!cells.damaged)
            return s;
    }
    snapshot_free(s);
    error_set(err, "a thinned frame is damaged");
    return NULL;
}
