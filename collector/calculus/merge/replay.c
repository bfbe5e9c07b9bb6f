#include "collector/calculus/merge/replay.h"

#include <math.h>
#include <string.h>

#include "collector/calculus/merge/overlap.h"
#include "collector/calculus/merge/playback.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/descriptor/curve.h"
#include "core/descriptor/misses.h"

/* Separate catalogues have no object in common, so there is no noise to allow for. A class becomes
 * shared above OVERLAP_SHARED_ABOVE, and separate again below SEPARATE_BELOW. That gap, and counts
 * that decay over about ten windows, keep a class with a few shared objects from changing back and
 * forth. */
#define SEPARATE_BELOW 0.001
#define SEPARATE_AFTER 2000 /* sampled objects */
#define DECAY 0.9

enum { MOST_SAMPLED = 1 << 14 }; /* of a class in a window; past this the rate is lowered */

enum { PREFETCH_AHEAD = 8 };

typedef struct {
    replay_counts counts;
    bool shared, apart, in_window, needs_correction;
    double rate, entries_per_rate;
    double child_age_s;
    miss_curve measured, reference, misses;
    footprints footprints;
} class_state;

struct replay {
    merge_settings settings;
    const membership *members;
    playback playback;
    text_list names;
    class_state **classes; /* beside `names` */
    /* Since when each replay has seen all that the stacks have; HISTORY_NEVER for always. */
    int64_t target_since_ms, measured_since_ms;
    bool begun;
    const cache_set *caches; /* of the window that is being played */
    const member_id *entries;
};

static const snapshot *cache_of_member(const replay *r, uint16_t member)
{
    for (size_t i = 0; i < r->caches->count; i++)
        if ((uint16_t)r->entries[i].member == member)
            return r->caches->at[i];
    return NULL;
}

/* Two classes of one server are separate by definition, even if their keys look alike. */
static bool is_other_server(void *context, const sampled_object *s, uint16_t member,
                            uint32_t class_number)
{
    const replay *r = context;
    if (member == (uint16_t)s->member || (member && r->members->replaced[member - 1]))
        return false;
    if (class_number == s->counts->number)
        return true;
    const snapshot *here = cache_of_member(r, (uint16_t)s->member);
    if (r->classes[class_number]->apart || r->classes[s->counts->number]->apart ||
        snapshot_find_class(here, r->names.items[class_number]))
        return false;
    r->classes[class_number]->counts.renamed += !s->counts->joined;
    return true;
}

replay *replay_new(const merge_settings *settings, const membership *members)
{
    replay *r = MEM_NEW(replay, *settings, members, .target_since_ms = HISTORY_NEVER,
                        .measured_since_ms = HISTORY_NEVER);
    double users = settings->users > 0 ? settings->users : 1;
    r->playback = (playback){history_new(settings->most_objects), users,
                             users < 1 || settings->behind_bytes > 0,
                             .is_other_server = is_other_server, .context = r};
    return r;
}

replay *replay_copy(const replay *r, const membership *members)
{
    replay *copy = mem_copy(r, 1, sizeof *r);
    copy->members = members;
    copy->playback.history = history_copy(&r->playback.history);
    copy->playback.context = copy;
    copy->playback.uses = NULL;
    copy->playback.use_capacity = 0;
    copy->names = (text_list){0};
    copy->classes = NULL;
    for (size_t count = 0; count < r->names.count;) {
        text_list_add(&copy->names, r->names.items[count]);
        class_state *c = mem_copy(r->classes[count], 1, sizeof *c);
        c->counts.passed = (key_sample){0};
        *MEM_PUSH(copy->classes, count) = c;
    }
    return copy;
}

void replay_free(replay *r)
{
    for (size_t i = 0; i < r->names.count; i++) {
        free(r->classes[i]->counts.passed.entries);
        free(r->classes[i]);
    }
    free(r->classes);
    text_list_free(&r->names);
    history_free(&r->playback.history);
    free(r->playback.uses);
    free(r);
}

static class_state *class_named(replay *r, const char *name)
{
    size_t count = r->names.count, i = text_list_intern(&r->names, name);
    if (i == count) {
        const text_list *apart = r->settings.apart;
        class_state *c = *MEM_PUSH(r->classes, count) = mem_array(1, sizeof *c);
        c->counts.number = (uint32_t)i;
        c->rate = SAMPLE_RATE_ALL;
        c->apart = apart && text_list_find(apart, name) < apart->count;
        history_add_class(&r->playback.history);
    }
    return r->classes[i];
}

static void add_curve(miss_curve *into, const miss_curve *more, volume most)
{
    for (size_t edge = 0; edge < MISS_EDGES; edge++)
        volume_add(&into->at[edge],
                   (volume){fmin(more->at[edge].requests, most.requests),
                            fmin(more->at[edge].bytes, most.bytes)},
                   1);
}

/* The eviction age at which a class misses that many bytes. */
static double age_of_misses(const miss_curve *m, double bytes)
{
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        double above = m->at[t].bytes, below = m->at[t + 1].bytes;
        if (below <= bytes && below < above)
            return grid_t_top(t) -
                   (grid_t_top(t) - grid_t_bottom(t)) * fmin(1, (bytes - below) / (above - below));
    }
    return grid_t_top(GRID_T_ROWS - 1);
}

static volume misses_in_child(const descriptor *d, double child_bytes)
{
    snapshot alone = {.classes = (descriptor *)d, .class_count = 1, .exact = true};
    volume misses = d->total;
    volume_add(&misses, curve_of_snapshot(&alone, 0, child_bytes).hits, -1);
    return misses;
}

/* A class of one cache. */
typedef struct {
    const descriptor *descriptor;
    sampled_object object; /* without its `entry` */
    class_state *state;
} cache_class;

static cache_class cache_class_of(replay *r, const snapshot *cache, member_id identity,
                                  const descriptor *d)
{
    class_state *c = class_named(r, d->name);
    cache_class t = {d, {NULL, &c->counts, random_mix(identity.stack), identity.member, -1}, c};
    miss_curve misses = misses_of(d);
    volume passed = d->total;
    if (r->settings.behind_bytes > 0) {
        passed = misses_in_child(d, r->settings.behind_bytes);
        /* Where the misses are flat, the cache may not have filled: take the longest age. */
        bool all_hit = passed.requests <= misses.at[MISS_EDGES - 1].requests * (1 + 1e-9) &&
                       snapshot_footprint_bytes(cache) <= r->settings.behind_bytes;
        t.object.child_age_s =
            all_hit ? grid_t_top(GRID_T_ROWS - 1) : age_of_misses(&misses, passed.bytes);
        c->child_age_s = fmax(c->child_age_s, t.object.child_age_s);
    }
    add_curve(&c->measured, &misses, d->total);
    add_curve(&c->reference, &misses, passed);
    c->in_window = true;
    c->rate = fmin(c->rate, d->sample.rate);
    c->entries_per_rate += d->sample.rate > 0 ? (double)d->sample.count / d->sample.rate : 0;
    return t;
}

static void begin_class(class_state *c)
{
    replay_counts *r = &c->counts;
    double decay = c->in_window ? DECAY : 1;
    free(r->passed.entries);
    *r = (replay_counts){r->number,
                         r->joined,
                         .seen = decay * r->seen,
                         .cross_server = decay * r->cross_server,
                         .pairs = decay * r->pairs,
                         .same_pairs = decay * r->same_pairs,
                         .renamed = decay * r->renamed};
    c->in_window = false;
    c->rate = SAMPLE_RATE_ALL;
    c->entries_per_rate = c->child_age_s = 0;
    c->measured = c->reference = (miss_curve){0};
}

static double reach_s(int64_t since_ms, const snapshot *window)
{
    int64_t from_ms = window->from_us / 1000;
    return since_ms == HISTORY_NEVER ? INFINITY : fmax(0, (double)(from_ms - since_ms) / 1000);
}

/* Sets the window's finest level, and allocates counts for each coarser one that has a longer
 * history. */
static void allocate_levels(replay *r, class_state *c, const snapshot *window)
{
    history *h = &r->playback.history;
    replay_counts *own = &c->counts;
    own->finest = history_level_of_rate(c->rate);
    history_add_gap(h, own->number, own->finest, window->until_us / 1000);
    if (own->finest == HISTORY_LEVELS)
        return;
    own->passed.rate = history_rate(own->finest);
    const int64_t *since_ms = h->kept_since_ms[own->number];
    unsigned coarsest = own->finest;
    while (since_ms[coarsest] > since_ms[HISTORY_LEVELS - 1])
        coarsest++;
    own->levels = mem_array(own->level_count = coarsest + 1 - own->finest, sizeof *own->levels);
    for (size_t i = 0; i < own->level_count; i++)
        own->levels[i].reach_s = reach_s(since_ms[own->finest + i], window);
}

static void choose_levels(replay *r, const snapshot *window)
{
    double joined_rate = SAMPLE_RATE_ALL;
    for (size_t i = 0; i < r->names.count; i++) {
        class_state *c = r->classes[i];
        if (r->caches->count > 1 && c->rate * c->entries_per_rate > MOST_SAMPLED)
            c->rate = MOST_SAMPLED / c->entries_per_rate;
        joined_rate = c->counts.joined ? fmin(joined_rate, c->rate) : joined_rate;
    }
    for (size_t i = 0; i < r->names.count; i++) {
        class_state *c = r->classes[i];
        c->rate = c->counts.joined ? joined_rate : c->rate;
        if (c->in_window || c->counts.joined)
            allocate_levels(r, c, window);
    }
}

static int compare_objects(const sampled_object *a, const sampled_object *b)
{
    int order = COMPARE(a->entry->key, b->entry->key);
    return order ? order
                 : COMPARE(a->counts->joined ? 0 : a->counts->number + 1,
                           b->counts->joined ? 0 : b->counts->number + 1);
}

COMPARATOR(by_object, sampled_object, compare_objects(a, b), ASCENDING(member),
           ASCENDING(counts->number));

static void play_samples(replay *r, const cache_class *classes, size_t count)
{
    AUTO_FREE sampled_object *all = NULL;
    size_t all_count = 0;
    for (size_t i = 0; i < count; i++) {
        const key_sample *sample = &classes[i].descriptor->sample;
        sampled_object s = classes[i].object;
        for (size_t k = 0; k < sample->count; k++) {
            s.entry = &sample->entries[k];
            if (sample_priority(s.entry->key, s.entry->size) < s.counts->passed.rate)
                *MEM_PUSH(all, all_count) = s;
        }
    }
    if (r->caches->count > 1)
        mem_sort(all, all_count, sizeof *all, by_object);
    for (size_t i = 0, end = 0; i < all_count; i = end) {
        for (; end < all_count && compare_objects(&all[i], &all[end]) == 0; end++)
            if (end + PREFETCH_AHEAD < all_count)
                playback_prefetch(&r->playback, &all[end + PREFETCH_AHEAD]);
        playback_object(&r->playback, &all[i], end - i);
    }
}

static void update_sharing(class_state *c)
{
    replay_counts *r = &c->counts;
    if (r->cross_server >= 2 && r->cross_server > OVERLAP_SHARED_ABOVE * r->seen)
        c->shared = true;
    else if (r->seen > SEPARATE_AFTER && r->cross_server < SEPARATE_BELOW * r->seen)
        c->shared = false;
    r->joined |= r->renamed >= 2 && r->renamed > OVERLAP_SHARED_ABOVE * r->seen;
}

static void finish_class(replay *r, class_state *c, const snapshot *window,
                         merge_findings *findings)
{
    replay_counts *own = &c->counts;
    update_sharing(c);
    c->misses = c->measured;
    bool several = r->caches->count + r->members->silent_count > 1;
    c->needs_correction = r->playback.filters || (several && (c->shared || r->settings.pooled));
    if (c->needs_correction && c->in_window) {
        for (size_t i = 0; i < own->level_count; i++) {
            misses_accumulate(&own->levels[i].target);
            misses_accumulate(&own->levels[i].measured);
        }
        double servers = own->pairs > 0 ? own->pairs / fmax(own->same_pairs, 1e-9) : 1;
        int64_t since_ms = r->playback.history.kept_since_ms[own->number][HISTORY_LEVELS - 1];
        double kept_s = fmin(reach_s(since_ms, window), reach_s(r->target_since_ms, window));
        estimate_inputs e = {c->reference,
                             own->levels,
                             own->level_count,
                             r->playback.users * fmin(servers, (double)r->caches->count),
                             r->playback.users,
                             c->child_age_s,
                             kept_s,
                             fmin(kept_s, reach_s(r->measured_since_ms, window)),
                             snapshot_seconds(window),
                             window->stack_age_s};
        c->misses = estimate_misses(&e);
        findings->began_late |= !isinf(kept_s) && own->level_count;
    }
    estimate_advance(&c->footprints, window, &c->misses, &c->measured);
    if (c->in_window)
        volume_add(own->level_count ? &findings->sampled : &findings->unsampled, c->measured.at[0],
                   1);
    if (c->shared && c->needs_correction)
        volume_add(&findings->shared, c->measured.at[0], 1);
    free(own->levels);
    own->levels = NULL;
}

static bool names_differ(const cache_set *caches)
{
    const snapshot *first = caches->at[0];
    for (size_t i = 1; i < caches->count; i++) {
        if (caches->at[i]->class_count != first->class_count)
            return true;
        for (size_t k = 0; k < first->class_count; k++)
            if (strcmp(caches->at[i]->classes[k].name, first->classes[k].name) != 0)
                return true;
    }
    return false;
}

void replay_play(replay *r, const snapshot *window, const cache_set *caches,
                 const member_id *entries, merge_findings *findings)
{
    r->caches = caches;
    r->entries = entries;
    r->playback.names_differ_by_server = names_differ(caches);
    for (size_t i = 0; i < r->names.count; i++)
        begin_class(r->classes[i]);
    AUTO_FREE cache_class *classes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < caches->count; i++) {
        const snapshot *cache = caches->at[i];
        if (entries[i].has_unseen_history) {
            r->measured_since_ms = window->from_us / 1000;
            r->target_since_ms = r->begun ? r->target_since_ms : r->measured_since_ms;
        }
        for (size_t k = 0; k < cache->class_count; k++) {
            if (cache->classes[k].total.requests > 0) {
                cache_class t = cache_class_of(r, cache, entries[i], &cache->classes[k]);
                *MEM_PUSH(classes, count) = t;
            }
        }
    }
    r->begun = true;
    choose_levels(r, window);
    play_samples(r, classes, count);
    for (size_t i = 0; i < r->names.count; i++)
        finish_class(r, r->classes[i], window, findings);
    history_trim(&r->playback.history, window->until_us / 1000);
}

bool replay_correct(replay *r, const snapshot *window, descriptor *sum)
{
    size_t index = text_list_find(&r->names, sum->name);
    if (index == r->names.count || !r->classes[index]->needs_correction)
        return false;
    class_state *c = r->classes[index];
    descriptor noise = {.cold_variance = c->counts.variance.at[MISS_EDGES - 1]};
    noise_row rows[GRID_T_ROWS];
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        rows[t] = (noise_row){t, c->counts.variance.at[t]};
        volume_add(&noise.cold_variance, rows[t].variance, 1);
    }
    noise.noise = rows;
    noise.noise_count = GRID_T_ROWS;
    tallies_add(sum, &noise, 1);
    if (r->playback.filters) {
        sum->uncacheable = volume_times(sum->uncacheable, r->playback.users);
        sum->expired = volume_times(sum->expired, r->playback.users);
        volume passed = curve_rates(c->misses.at[0], sum->total);
        for (volume *ttl = sum->ttls; ttl < sum->ttls + TTL_BANDS; ttl++)
            *ttl = (volume){ttl->requests * passed.requests, ttl->bytes * passed.bytes};
        /* The logged hits are those of the measured caches, not of this one. */
        double excess_ratio = descriptor_fetch_ratio(sum) - 1;
        sum->upstream = (upstream_tally){excess_ratio * c->misses.at[0].bytes};
        sum->observed = sum->observed_hits = (volume){0};
        miss_tally_free(sum->misses);
        sum->misses = NULL;
        /* Children absorb the hot objects. A share of the users leaves them as hot as they were. */
        if (r->settings.behind_bytes > 0)
            sum->sketch = (count_sketch){0};
        free(sum->sample.entries);
        sum->sample = tallies_copy_sample(&c->counts.passed);
        sum->sample.rate = c->in_window ? sum->sample.rate : SAMPLE_RATE_ALL;
        sample_tidy(&sum->sample);
    }
    estimate_reshape(sum, window, &c->misses, &c->footprints);
    return true;
}
