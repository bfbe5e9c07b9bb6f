#include "agent/snapshotter.h"

#include <stdlib.h>

#include "agent/state/frames.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/stream/tap.h"

static void keep_latest(snapshotter *maker, const snapshot *s)
{
    if (!s->total.requests)
        return;
    if (maker->latest && maker->latest->window_start_s == s->window_start_s &&
        maker->latest->window_s == s->window_s) {
        snapshot_add(maker->latest, s);
    } else {
        snapshot_free(maker->latest);
        maker->latest = snapshot_copy(s);
    }
    snapshot_drop_attachments(maker->latest);
    for (size_t i = 0; i < maker->latest->class_count; i++)
        sample_cut(&maker->latest->classes[i].sample, 0);
}

/* Lines that cannot be read have no time, so log time stands still, or has never begun. A snapshot
 * of only such lines is dated by the wall clock, as far from it as the log last was. */
static void date_unreadable(snapshotter *maker, snapshot *s, const log_quality *quality)
{
    int64_t now_us = (int64_t)(clock_wall_s() * US_PER_S);
    if (s->until_us > s->from_us || (s->until_us && !quality_reads_nothing(quality)))
        return;
    s->from_us = s->until_us = MAX(s->until_us, now_us + maker->log_ahead_us);
    s->window_start_s = s->until_us / US_PER_S / s->window_s * s->window_s;
}

static void follow_quality(snapshotter *maker, const snapshot *s, const log_quality *quality)
{
    quality_follow(&maker->quality, quality, s->window_start_s == maker->quality_start_s);
    maker->quality_start_s = s->window_start_s;
    AUTO_FREE char *skipping = quality_skipping_warning(&maker->quality);
    AUTO_FREE char *other = quality_other_warning(&maker->quality);
    if (skipping && !maker->warned_of_skipping)
        notice_warn("%s", skipping);
    if (other && !maker->warned_of_other)
        notice_warn("%s", other);
    maker->warned_of_skipping = skipping;
    maker->warned_of_other = other;
}

/* Frames are numbered here and not by the profiler, as one snapshot may become several. */
static void on_snapshot(void *context, snapshot *s)
{
    snapshotter *maker = context;
    log_quality quality = quality_of(s);
    date_unreadable(maker, s, &quality);
    follow_quality(maker, s, &quality);
    keep_latest(maker, s);
    uint64_t first = maker->next_number;
    frames_pack(s, maker->stream, &maker->next_number, maker->frame_limit_bytes, &maker->frames);
    maker->counts.snapshots += maker->next_number - first;
}

static void free_profiler(profiler *p, class_table *classes)
{
    profiler_free(p);
    class_table_free(classes);
}

static bool read_bytes(void *saved, void *bytes, size_t length)
{
    return !length || fread(bytes, 1, length, saved) == length;
}

/* `saved` is NULL for an empty profiler. */
static bool replace_profiler(snapshotter *maker, const profile_settings *settings,
                             size_t max_classes, FILE *saved, error *err)
{
    class_table *classes = class_table_new(max_classes);
    profiler *p = profiler_new(settings, classes, 1, on_snapshot, maker, err);
    if (!p || (saved && !profiler_load(p, read_bytes, saved, err))) {
        free_profiler(p, classes);
        return false;
    }
    free_profiler(maker->profiler, maker->classes);
    maker->profiler = p;
    maker->keys = maker->keys ? maker->keys : mem_array(1, sizeof *maker->keys);
    *maker->keys = (key_tap){profiler_see_key, profiler_see_server, p, settings->shares_names};
    maker->classes = classes;
    maker->settings = *settings;
    maker->max_classes = max_classes;
    return true;
}

bool snapshotter_load(snapshotter *maker, FILE *saved, error *err)
{
    return replace_profiler(maker, &maker->settings, maker->max_classes, saved, err);
}

static bool write_bytes(void *saved, const void *bytes, size_t length)
{
    buffer_append(saved, bytes, length);
    return true;
}

bool snapshotter_configure(snapshotter *maker, const profile_settings *settings, size_t max_classes,
                           error *err)
{
    AUTO(buffer) saved = {0};
    FILE *file = NULL;
    if (maker->profiler) {
        profiler_save(maker->profiler, write_bytes, &saved);
        if (!(file = fmemopen(saved.data, saved.length, "rb")))
            mem_exhausted();
    }
    bool ok = replace_profiler(maker, settings, max_classes, file, err);
    if (file)
        fclose(file);
    return ok;
}

void snapshotter_clear(snapshotter *maker)
{
    free_profiler(maker->profiler, maker->classes);
    snapshot_free(maker->latest);
    buffer_free(&maker->frames);
    free(maker->keys);
}

void snapshotter_start_stream(snapshotter *maker)
{
    maker->stream = random_unique();
    maker->next_number = 1;
}

void snapshotter_add(void *context, const request *requests, size_t count)
{
    snapshotter *maker = context;
    uint64_t bytes = 0, skipped = 0;
    for (const request *r = requests; r < requests + count; r++) {
        if (r->skip) {
            maker->counts.by_reason[r->skip]++;
            skipped++;
        } else {
            bytes += r->bytes;
        }
    }
    maker->counts.lines += count;
    maker->counts.by_reason[SKIP_NONE] += count - skipped;
    maker->counts.bytes += bytes;
    int64_t before_us = profiler_time_us(maker->profiler);
    profiler_add(maker->profiler, requests, count);
    int64_t time_us = profiler_time_us(maker->profiler);
    if (time_us != before_us)
        maker->log_ahead_us = time_us - (int64_t)(clock_wall_s() * US_PER_S);
}

void snapshotter_shrink(snapshotter *maker, size_t most_bytes)
{
    for (int level = 0; level < FRAMES_MERGE_LEVELS && maker->frames.length > most_bytes; level++)
        frames_merge(&maker->frames, level, maker->frame_limit_bytes);
}
