#include "agent/ledger.h"

#include "agent/state/parcel.h"
#include "core/base/mem.h"
#include "core/base/random.h"

static void keep_latest(ledger *l, const snapshot *s)
{
    if (!s->total.requests)
        return;
    if (l->latest && l->latest->window_start_s == s->window_start_s &&
        l->latest->window_s == s->window_s) {
        snapshot_add(l->latest, s);
    } else {
        snapshot_free(l->latest);
        l->latest = snapshot_copy(s);
    }
    snapshot_drop_attachments(l->latest);
    for (size_t i = 0; i < l->latest->class_count; i++)
        sample_cut(&l->latest->classes[i].sample, 0);
}

/* The profiler's own numbers are not used, as one of its snapshots may become several frames. */
static void on_snapshot(void *context, snapshot *s)
{
    ledger *l = context;
    keep_latest(l, s);
    uint64_t first = l->next_number;
    parcel_pack(s, l->stream, &l->next_number, l->frame_limit_bytes, &l->frames);
    l->counts.snapshots += l->next_number - first;
}

static void free_profiler(profiler *p, class_table *classes)
{
    profiler_free(p);
    if (classes)
        class_table_free(classes);
}

static bool read_bytes(void *saved, void *bytes, size_t length)
{
    return !length || fread(bytes, 1, length, saved) == length;
}

/* `saved` is NULL for an empty profiler. */
static bool replace_profiler(ledger *l, const profile_settings *settings, size_t max_classes,
                             FILE *saved, error *err)
{
    class_table *classes = class_table_new(max_classes);
    profiler *p = profiler_new(settings, classes, 1, on_snapshot, l, err);
    if (!p || (saved && !profiler_load(p, read_bytes, saved, err))) {
        free_profiler(p, classes);
        return false;
    }
    free_profiler(l->profiler, l->classes);
    l->profiler = p;
    l->classes = classes;
    l->settings = *settings;
    l->max_classes = max_classes;
    return true;
}

bool ledger_load(ledger *l, FILE *saved, error *err)
{
    return replace_profiler(l, &l->settings, l->max_classes, saved, err);
}

static bool write_bytes(void *saved, const void *bytes, size_t length)
{
    buffer_append(saved, bytes, length);
    return true;
}

bool ledger_configure(ledger *l, const profile_settings *settings, size_t max_classes, error *err)
{
    buffer saved = {0};
    FILE *file = NULL;
    if (l->profiler) {
        profiler_save(l->profiler, write_bytes, &saved);
        if (!(file = fmemopen(saved.data, saved.length, "rb")))
            mem_exhausted();
    }
    bool ok = replace_profiler(l, settings, max_classes, file, err);
    if (file)
        fclose(file);
    buffer_free(&saved);
    return ok;
}

void ledger_clear(ledger *l)
{
    free_profiler(l->profiler, l->classes);
    snapshot_free(l->latest);
    buffer_free(&l->frames);
}

void ledger_start_stream(ledger *l)
{
    l->stream = random_unique();
    l->next_number = 1;
}

void ledger_add_requests(void *context, const request *requests, size_t count)
{
    ledger *l = context;
    uint64_t bytes = 0, skipped = 0;
    for (const request *r = requests; r < requests + count; r++) {
        if (r->skip) {
            l->counts.by_reason[r->skip]++;
            skipped++;
        } else {
            bytes += r->bytes;
        }
    }
    l->counts.lines += count;
    l->counts.by_reason[SKIP_NONE] += count - skipped;
    l->counts.bytes += bytes;
    profiler_add(l->profiler, requests, count);
}

void ledger_shrink(ledger *l, size_t most_bytes)
{
    for (int level = 0; level < PARCEL_LEVELS && l->frames.length > most_bytes; level++)
        parcel_merge(&l->frames, level, l->frame_limit_bytes);
}
