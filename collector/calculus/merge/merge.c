#include "collector/calculus/merge/merge.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/merge/replay.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/request.h"

/* A collector has a merger for each POP. */
enum { USUAL_OBJECTS = 3 << 15 };

struct merger {
    merge_settings settings;
    merge_findings findings;
    calculus *calculus;
    roster *roster;
    replay *replay;
    int64_t scans_began_us; /* the start of the first window of scans; INT64_MAX before it */
};

merger *merger_new_with(const merge_settings *settings)
{
    merger *m = mem_array(1, sizeof *m);
    m->settings = *settings;
    m->settings.most_objects = settings->most_objects ? settings->most_objects : USUAL_OBJECTS;
    m->scans_began_us = INT64_MAX;
    m->calculus = calculus_new();
    m->roster = roster_new();
    m->replay = replay_new(&m->settings, m->roster);
    return m;
}

merger *merger_new(bool pooled)
{
    return merger_new_with(&(merge_settings){.pooled = pooled});
}

merger *merger_copy(const merger *m)
{
    merger *copy = mem_copy(m, 1, sizeof *m);
    copy->calculus = calculus_new();
    copy->roster = roster_copy(m->roster);
    copy->replay = replay_copy(m->replay, copy->roster);
    return copy;
}

void merger_free(merger *m)
{
    if (!m)
        return;
    replay_free(m->replay);
    roster_free(m->roster);
    calculus_free(m->calculus);
    free(m);
}

const merge_findings *merger_findings(const merger *m)
{
    return &m->findings;
}

calculus *merger_calculus(merger *m)
{
    return m->calculus;
}

static void keep_if_same(char *name, const char *other)
{
    if (strcmp(name, other) != 0)
        *name = '\0';
}

static void add_to_frame(snapshot *frame, const snapshot *s)
{
    keep_if_same(frame->server, s->server);
    keep_if_same(frame->pop, s->pop);
    frame->shard = frame->shards = 1;
    if (s->window_s > frame->window_s) {
        frame->window_start_s = s->window_start_s;
        frame->window_s = s->window_s;
    }
    frame->from_us = s->from_us < frame->from_us ? s->from_us : frame->from_us;
    frame->until_us = s->until_us > frame->until_us ? s->until_us : frame->until_us;
    frame->method = s->method > frame->method ? s->method : frame->method;
    frame->exact &= s->exact;
    frame->guessed |= s->guessed;
    frame->cache_bytes += s->cache_bytes;
    frame->stack_age_s = fmax(frame->stack_age_s, s->stack_age_s);
    snapshot_add_attachments(frame, s);
}

static skipped_lines *other_shards(const snapshot *s)
{
    for (size_t i = 0; i < s->skipped_count; i++)
        if (strcmp(s->skipped[i].reason, skip_reason_name(SKIP_SHARD)) == 0)
            return &s->skipped[i];
    return NULL;
}

static bool passed_over(const snapshot *s, const snapshot *other)
{
    const skipped_lines *rest = other_shards(s);
    return (rest ? rest->weight.requests : 0) >= other->total.requests;
}

static bool read_the_same_lines(const snapshot *a, const snapshot *b)
{
    return a->shards > 1 && a->shards == b->shards && a->shard != b->shard &&
           a->lines == b->lines && a->from_us == b->from_us && a->until_us == b->until_us &&
           passed_over(a, b) && passed_over(b, a);
}

/* Every shard of a log has counted all its lines, and the other shards' requests as skipped. */
static void add_lines(snapshot *frame, const cache_set *caches, size_t index)
{
    const snapshot *s = caches->at[index];
    size_t sibling = 0;
    while (sibling < index && !read_the_same_lines(caches->at[sibling], s))
        sibling++;
    skipped_lines *rest = sibling < index ? other_shards(frame) : NULL;
    if (sibling == index) {
        frame->lines += s->lines;
        for (size_t i = 0; i < s->skipped_count; i++)
            snapshot_add_skipped(frame, s->skipped[i].reason, s->skipped[i].weight);
    } else if (rest && rest->weight.requests > s->total.requests) {
        rest->weight = (volume){rest->weight.requests - s->total.requests,
                                fmax(0, rest->weight.bytes - s->total.bytes)};
    } else if (rest) {
        free(rest->reason);
        *rest = frame->skipped[--frame->skipped_count];
    }
}

/* The head and the line counts of all the caches together. */
static snapshot *frame_of(const cache_set *caches)
{
    snapshot *frame = snapshot_copy_frame(caches->at[0]);
    for (size_t i = 1; i < caches->count; i++) {
        add_to_frame(frame, caches->at[i]);
        add_lines(frame, caches, i);
    }
    return frame;
}

/* A scan's own stack begins with its log, but the merged cache goes back to the first scan. */
static void reach_back(merger *m, snapshot *frame, const cache_set *caches)
{
    for (size_t i = 0; i < caches->count; i++)
        if (!caches->at[i]->from_scan || caches->at[i]->stack_age_s <= 0)
            return;
    m->scans_began_us = frame->from_us < m->scans_began_us ? frame->from_us : m->scans_began_us;
    double age_s = (double)(frame->until_us - m->scans_began_us) / US_PER_S;
    frame->stack_age_s = fmax(frame->stack_age_s, age_s);
}

static void play(merger *m, snapshot *frame, const cache_set *caches, merge_findings *findings)
{
    if (m->settings.lone)
        return;
    if (m->settings.pooled)
        reach_back(m, frame, caches);
    roster_entry *entries = mem_array(caches->count, sizeof *entries);
    roster_call(m->roster, frame, caches, entries);
    replay_play(m->replay, frame, caches, entries, findings);
    free(entries);
}

void merger_warm(merger *m, const snapshot *const *snapshots, size_t count)
{
    if (!count)
        return;
    cache_set caches = caches_of(snapshots, count, m->settings.apart);
    snapshot *frame = frame_of(&caches);
    play(m, frame, &caches, &(merge_findings){0});
    snapshot_free(frame);
    caches_free(&caches);
}

/* Every class of every cache, the silent ones included. Most are only borrowed. */
typedef struct {
    const descriptor **at;
    size_t count;
    descriptor *owned;
    size_t owned_count;
} class_list;

typedef struct {
    const descriptor *class;
    size_t place;
} placed_class;

static int by_name_then_place(const void *left, const void *right)
{
    const placed_class *a = left, *b = right;
    int order = strcmp(a->class->name, b->class->name);
    return order ? order : COMPARE(a->place, b->place);
}

static void sort_by_name(class_list *list)
{
    placed_class *placed = mem_array(list->count, sizeof *placed);
    for (size_t i = 0; i < list->count; i++)
        placed[i] = (placed_class){list->at[i], i};
    mem_sort(placed, list->count, sizeof *placed, by_name_then_place);
    for (size_t i = 0; i < list->count; i++)
        list->at[i] = placed[i].class;
    free(placed);
}

static class_list list_classes(const merger *m, const snapshot *frame, const cache_set *caches)
{
    class_list list = {0};
    for (size_t i = 0; i < caches->count; i++) {
        const snapshot *cache = caches->at[i];
        for (size_t k = 0; k < cache->class_count; k++) {
            if (roster_needs_padding(cache, frame))
                *MEM_PUSH(list.owned, list.owned_count) =
                    roster_pad(&cache->classes[k], cache, frame);
            else
                *MEM_PUSH(list.at, list.count) = &cache->classes[k];
        }
    }
    roster_add_silent(m->roster, frame, &list.owned, &list.owned_count);
    for (size_t i = 0; i < list.owned_count; i++)
        *MEM_PUSH(list.at, list.count) = &list.owned[i];
    sort_by_name(&list);
    return list;
}

/* Fills the frame with one class for each name, and says how. */
static snapshot_method join_classes(merger *m, snapshot *frame, const cache_set *caches)
{
    snapshot_method method = SNAPSHOT_MIXED;
    class_list list = list_classes(m, frame, caches);
    volume lost = {0};
    frame->classes = mem_array(list.count, sizeof *frame->classes);
    for (size_t i = 0, end = 0; i < list.count; i = end) {
        while (end < list.count && strcmp(list.at[end]->name, list.at[i]->name) == 0)
            end++;
        descriptor *d = &frame->classes[frame->class_count++];
        *d = calculus_sum(m->calculus, frame, list.at + i, end - i);
        volume_add(&lost, d->total, 1);
        if (replay_concerns(m->replay, d->name)) {
            replay_correct(m->replay, frame, d);
            method = SNAPSHOT_REPLAYED;
            frame->exact = false;
        }
        volume_add(&lost, d->total, -1);
        volume_add(&frame->total, d->total, 1);
    }
    if (m->settings.behind_bytes > 0)
        snapshot_add_skipped(frame, "hit_in_child",
                             (volume){fmax(0, lost.requests), fmax(0, lost.bytes)});
    for (size_t i = 0; i < list.owned_count; i++)
        descriptor_clear(&list.owned[i]);
    free(list.owned);
    free(list.at);
    return method;
}

static snapshot *merge(merger *m, const snapshot *const *snapshots, size_t count, bool *placed)
{
    assert(count);
    cache_set caches = caches_of(snapshots, count, m->settings.apart);
    snapshot *s = frame_of(&caches);
    play(m, s, &caches, &m->findings);
    if (caches.count > 1 && other_shards(s))
        m->findings.unread_requests += other_shards(s)->weight.requests;
    size_t cache_count = caches.count + roster_silent_count(m->roster);
    bool filters = m->settings.behind_bytes > 0 || (m->settings.users > 0 && m->settings.users < 1);
    snapshot_method method = SNAPSHOT_MEASURED;
    *placed = cache_count == 1 && !filters;
    if (*placed) {
        snapshot_free(s);
        s = snapshot_copy(caches.at[0]);
    } else {
        method = join_classes(m, s, &caches);
        s->method = method > s->method ? method : s->method;
    }
    if (filters) {
        s->cache_bytes = m->settings.behind_bytes > 0 ? 0 : s->cache_bytes;
        snapshot_drop_attachments(s);
    }
    m->findings.windows[method]++;
    m->findings.rescans += caches.rescans;
    if (cache_count > m->findings.most_caches)
        m->findings.most_caches = cache_count;
    free(s->contributors);
    s->contributors =
        mem_copy(caches.ids, s->contributor_count = caches.id_count, sizeof(snapshot_id));
    s->id = (snapshot_id){0};
    s->revision = 0;
    s->from_scan = s->ends_scan = false;
    caches_free(&caches);
    return s;
}

snapshot *merger_merge_classes(merger *m, const snapshot *const *snapshots, size_t count)
{
    bool placed;
    return merge(m, snapshots, count, &placed);
}

snapshot *merger_merge(merger *m, const snapshot *const *snapshots, size_t count)
{
    bool placed;
    snapshot *s = merge(m, snapshots, count, &placed);
    if (!placed)
        calculus_place(m->calculus, s);
    return s;
}
