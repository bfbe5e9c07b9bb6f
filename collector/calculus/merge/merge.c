#include "collector/calculus/merge/merge.h"

#include <assert.h>
#include <math.h>
#include <string.h>

#include "collector/calculus/merge/replay.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"
#include "core/stream/request.h"

/* The default is small, because a collector has a merger for each POP. */
enum { DEFAULT_OBJECTS = 3 << 15 };

struct merger {
    merge_settings settings;
    merge_findings findings;
    membership members;
    replay *replay;
    int64_t scans_began_us; /* the start of the first window of scans; INT64_MAX before it */
};

merger *merger_new(const merge_settings *settings)
{
    merger *m = mem_array(1, sizeof *m);
    m->settings = *settings;
    m->settings.most_objects = settings->most_objects ? settings->most_objects : DEFAULT_OBJECTS;
    m->scans_began_us = INT64_MAX;
    m->replay = replay_new(&m->settings, &m->members);
    return m;
}

merger *merger_copy(const merger *m)
{
    merger *copy = mem_copy(m, 1, sizeof *m);
    copy->members = membership_copy(&m->members);
    copy->replay = replay_copy(m->replay, &copy->members);
    return copy;
}

void merger_free(merger *m)
{
    if (!m)
        return;
    replay_free(m->replay);
    membership_free(&m->members);
    free(m);
}

const merge_findings *merger_findings(const merger *m)
{
    return &m->findings;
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
    if (frame->model && (!s->model || strcmp(frame->model, s->model) != 0))
        snapshot_drop_model(frame);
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

static bool skipped_enough_for(const snapshot *s, const snapshot *other)
{
    const skipped_lines *rest = other_shards(s);
    return (rest ? rest->weight.requests : 0) >= other->total.requests;
}

static bool read_the_same_lines(const snapshot *a, const snapshot *b)
{
    return a->shards > 1 && a->shards == b->shards && a->shard != b->shard &&
           a->lines == b->lines && a->from_us == b->from_us && a->until_us == b->until_us &&
           skipped_enough_for(a, b) && skipped_enough_for(b, a);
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
static void extend_stack_age(merger *m, snapshot *frame, const cache_set *caches)
{
    for (size_t i = 0; i < caches->count; i++)
        if (!caches->at[i]->from_scan || caches->at[i]->stack_age_s <= 0)
            return;
    m->scans_began_us = frame->from_us < m->scans_began_us ? frame->from_us : m->scans_began_us;
    double age_s = (double)(frame->until_us - m->scans_began_us) / US_PER_S;
    frame->stack_age_s = fmax(frame->stack_age_s, age_s);
}

static void replay_window(merger *m, snapshot *frame, const cache_set *caches,
                          merge_findings *findings)
{
    if (m->settings.lone)
        return;
    if (m->settings.pooled)
        extend_stack_age(m, frame, caches);
    AUTO_FREE member_id *entries = mem_array(caches->count, sizeof *entries);
    membership_update(&m->members, frame, caches, entries);
    replay_play(m->replay, frame, caches, entries, findings);
}

void merger_warm(merger *m, const snapshot *const *snapshots, size_t count)
{
    if (!count)
        return;
    cache_set caches = caches_of(snapshots, count, m->settings.apart);
    AUTO(snapshot) *frame = frame_of(&caches);
    replay_window(m, frame, &caches, &(merge_findings){0});
    caches_free(&caches);
}

/* Adds the caches, and those that are silent, into one class for each name. */
static snapshot *sum_caches(merger *m, const snapshot *frame, const cache_set *caches)
{
    AUTO_FREE const descriptor **classes = NULL;
    size_t count = 0;
    descriptor_list padded = {0};
    for (size_t i = 0; i < caches->count; i++) {
        const snapshot *cache = caches->at[i];
        for (size_t k = 0; k < cache->class_count; k++) {
            if (membership_needs_padding(cache, frame))
                *MEM_PUSH(padded.at, padded.count) =
                    membership_pad(&cache->classes[k], cache, frame);
            else
                *MEM_PUSH(classes, count) = &cache->classes[k];
        }
    }
    membership_add_silent(&m->members, frame, &padded);
    for (size_t i = 0; i < padded.count; i++)
        *MEM_PUSH(classes, count) = &padded.at[i];
    snapshot *s = calculus_sum_by_name(frame, classes, count);
    descriptor_list_free(&padded);
    return s;
}

/* Corrects each class for which ⊕ alone is wrong. Returns SNAPSHOT_REPLAYED if there is any. */
static snapshot_method correct_classes(merger *m, snapshot *s)
{
    snapshot_method method = SNAPSHOT_MIXED;
    volume lost = {0};
    for (size_t i = 0; i < s->class_count; i++) {
        descriptor *d = &s->classes[i];
        volume_add(&lost, d->total, 1);
        if (replay_correct(m->replay, s, d)) {
            s->method = method = SNAPSHOT_REPLAYED;
            s->exact = false;
        }
        volume_add(&lost, d->total, -1);
        volume_add(&s->total, d->total, 1);
    }
    if (m->settings.behind_bytes > 0)
        snapshot_add_skipped(s, "hit_in_child",
                             (volume){fmax(0, lost.requests), fmax(0, lost.bytes)});
    return method;
}

static snapshot *merge(merger *m, const snapshot *const *snapshots, size_t count, bool place)
{
    assert(count);
    cache_set caches = caches_of(snapshots, count, m->settings.apart);
    snapshot *frame = frame_of(&caches);
    replay_window(m, frame, &caches, &m->findings);
    if (caches.count > 1 && other_shards(frame))
        m->findings.unread_requests += other_shards(frame)->weight.requests;
    size_t cache_count = caches.count + m->members.silent_count;
    bool filters = m->settings.behind_bytes > 0 || (m->settings.users > 0 && m->settings.users < 1);
    bool unchanged = cache_count == 1 && !filters;
    snapshot *s = unchanged ? snapshot_copy(caches.at[0]) : sum_caches(m, frame, &caches);
    snapshot_method method = unchanged ? SNAPSHOT_MEASURED : correct_classes(m, s);
    snapshot_free(frame);
    if (filters) {
        s->cache_bytes = m->settings.behind_bytes > 0 ? 0 : s->cache_bytes;
        snapshot_drop_attachments(s);
    }
    /* A parent is another cache than those whose models were fitted. */
    if (m->settings.behind_bytes > 0)
        snapshot_drop_model(s);
    m->findings.windows[method]++;
    m->findings.rescans += caches.rescans;
    m->findings.most_caches = MAX(m->findings.most_caches, cache_count);
    free(s->contributors);
    s->contributors =
        mem_copy(caches.ids, s->contributor_count = caches.id_count, sizeof(snapshot_id));
    s->deployed = (deployment){0};
    for (size_t i = 0; i < caches.count; i++) {
        deployment own = curve_deployment(caches.at[i]);
        deployment_add(&s->deployed, &own);
    }
    s->id = (snapshot_id){0};
    s->revision = 0;
    s->from_scan = s->ends_scan = false;
    caches_free(&caches);
    if (place && !unchanged)
        calculus_place(s);
    return s;
}

snapshot *merger_merge_classes(merger *m, const snapshot *const *snapshots, size_t count)
{
    return merge(m, snapshots, count, false);
}

snapshot *merger_merge(merger *m, const snapshot *const *snapshots, size_t count)
{
    return merge(m, snapshots, count, true);
}
