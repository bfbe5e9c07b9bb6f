#include "collector/calculus/merge/replay.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/merge/overlap.h"
#include "collector/calculus/merge/playback.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/descriptor/curve.h"

/* Separate catalogues never cross, so there is no noise to allow for. The two thresholds, and a
 * memory of some ten windows, keep a class that shares a few objects from changing sides. */
#define SEPARATE_BELOW 0.001
#define SEPARATE_AFTER 2000 /* sightings */
#define MEMORY 0.9

enum { MOST_SIGHTINGS = 1 << 14 }; /* of a class in a window; more are cut to a lower rate */

enum { PREFETCH_AHEAD = 8 };

typedef struct {
    reel reel;
    bool shared, apart, in_window, corrects;
    double rate, entries_per_rate;
    double child_age_s;
    miss_curve measured, yardstick, misses;
    footprints footprints;
} class_state;

struct replay {
    merge_settings settings;
    const roster *members;
    playback playback;
    text_list names;
    class_state **classes; /* beside `names` */
    /* Since when each replay has seen all that the stacks have; HISTORY_NEVER for always. */
    int64_t asked_since_ms, measured_since_ms;
    bool begun;
    const cache_set *caches; /* of the window that is being played */
    const roster_entry *entries;
};

static const snapshot *cache_of_member(const replay *r, uint16_t member)
{
    for (size_t i = 0; i < r->caches->count; i++)
        if ((uint16_t)r->entries[i].member == member)
            return r->caches->at[i];
    return NULL;
}

/* Two classes of one server are separate by definition, even if their keys look alike. */
static bool is_rival(void *context, const sighting *s, uint16_t member, uint32_t class_number)
{
    const replay *r = context;
    if (member == (uint16_t)s->member || (member && roster_replaced(r->members, member)))
        return false;
    if (class_number == s->reel->number)
        return true;
    const snapshot *here = cache_of_member(r, (uint16_t)s->member);
    if (r->classes[class_number]->apart || r->classes[s->reel->number]->apart ||
        snapshot_find_class(here, r->names.items[class_number]))
        return false;
    r->classes[class_number]->reel.renamed += !s->reel->joined;
    return true;
}

replay *replay_new(const merge_settings *settings, const roster *members)
{
    replay *r = mem_array(1, sizeof *r);
    *r = (replay){*settings, members, .asked_since_ms = HISTORY_NEVER,
                  .measured_since_ms = HISTORY_NEVER};
    double users = settings->users > 0 ? settings->users : 1;
    r->playback =
        (playback){history_new(settings->most_objects), users,
                   users < 1 || settings->behind_bytes > 0, .is_rival = is_rival, .context = r};
    return r;
}

replay *replay_copy(const replay *r, const roster *members)
{
    replay *copy = mem_copy(r, 1, sizeof *r);
    copy->members = members;
    copy->playback.history = history_copy(r->playback.history);
    copy->playback.context = copy;
    copy->playback.uses = NULL;
    copy->playback.use_capacity = 0;
    copy->names = (text_list){0};
    copy->classes = NULL;
    for (size_t count = 0; count < r->names.count;) {
        text_list_add(&copy->names, r->names.items[count]);
        class_state *c = mem_copy(r->classes[count], 1, sizeof *c);
        c->reel.passed = (key_sample){0};
        *MEM_PUSH(copy->classes, count) = c;
    }
    return copy;
}

void replay_free(replay *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->names.count; i++) {
        free(r->classes[i]->reel.passed.entries);
        free(r->classes[i]);
    }
    free(r->classes);
    text_list_free(&r->names);
    history_free(r->playback.history);
    free(r->playback.uses);
    free(r);
}

static class_state *class_named(replay *r, const char *name)
{
    size_t count = r->names.count, i = text_list_intern(&r->names, name);
    if (i == count) {
        const text_list *apart = r->settings.apart;
        class_state *c = *MEM_PUSH(r->classes, count) = mem_array(1, sizeof *c);
        c->reel.number = (uint32_t)i;
        c->rate = SAMPLE_RATE_ALL;
        c->apart = apart && text_list_find(apart, name) < apart->count;
        history_add_class(r->playback.history);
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
    sighting sighting; /* but for its entry */
    class_state *state;
} track;

static track track_of(replay *r, const snapshot *cache, roster_entry who, const descriptor *d)
{
    class_state *c = class_named(r, d->name);
    track t = {d, {NULL, &c->reel, random_mix(who.stack), who.member, -1}, c};
    miss_curve misses = misses_of(d);
    volume passed = d->total;
    if (r->settings.behind_bytes > 0) {
        passed = misses_in_child(d, r->settings.behind_bytes);
        /* Where the misses are flat, the cache may not have filled: take the longest age. */
        bool all_hit = passed.requests <= misses.at[MISS_EDGES - 1].requests * (1 + 1e-9) &&
                       snapshot_footprint_bytes(cache) <= r->settings.behind_bytes;
        t.sighting.child_age_s =
            all_hit ? grid_t_top(GRID_T_ROWS - 1) : age_of_misses(&misses, passed.bytes);
        c->child_age_s = fmax(c->child_age_s, t.sighting.child_age_s);
    }
    add_curve(&c->measured, &misses, d->total);
    add_curve(&c->yardstick, &misses, passed);
    c->in_window = true;
    c->rate = fmin(c->rate, d->sample.rate);
    c->entries_per_rate += d->sample.rate > 0 ? (double)d->sample.count / d->sample.rate : 0;
    return t;
}

static void begin_class(class_state *c)
{
    reel *r = &c->reel;
    double memory = c->in_window ? MEMORY : 1;
    free(r->passed.entries);
    *r = (reel){r->number,
                r->joined,
                .seen = memory * r->seen,
                .crossed = memory * r->crossed,
                .pairs = memory * r->pairs,
                .same_pairs = memory * r->same_pairs,
                .renamed = memory * r->renamed};
    c->in_window = false;
    c->rate = SAMPLE_RATE_ALL;
    c->entries_per_rate = c->child_age_s = 0;
    c->measured = c->yardstick = (miss_curve){0};
}

static double reach_s(int64_t since_ms, const snapshot *window)
{
    int64_t from_ms = window->from_us / 1000;
    return since_ms == HISTORY_NEVER ? INFINITY : fmax(0, (double)(from_ms - since_ms) / 1000);
}

/* Sets the window's level, and makes room to count at each one that reaches further back. */
static void lay_out_levels(replay *r, class_state *c, const snapshot *window)
{
    history *h = r->playback.history;
    reel *own = &c->reel;
    own->finest = history_level_of_rate(c->rate);
    history_break(h, own->number, own->finest, window->until_us / 1000);
    if (own->finest == HISTORY_LEVELS)
        return;
    own->passed.rate = history_rate(own->finest);
    int64_t oldest_ms = history_kept_since_ms(h, own->number, HISTORY_LEVELS - 1);
    unsigned coarsest = own->finest;
    while (history_kept_since_ms(h, own->number, coarsest) > oldest_ms)
        coarsest++;
    own->levels = mem_array(own->level_count = coarsest + 1 - own->finest, sizeof *own->levels);
    for (size_t i = 0; i < own->level_count; i++)
        own->levels[i].reach_s =
            reach_s(history_kept_since_ms(h, own->number, own->finest + i), window);
}

static void choose_levels(replay *r, const snapshot *window)
{
    double joined_rate = SAMPLE_RATE_ALL;
    for (size_t i = 0; i < r->names.count; i++) {
        class_state *c = r->classes[i];
        if (r->caches->count > 1 && c->rate * c->entries_per_rate > MOST_SIGHTINGS)
            c->rate = MOST_SIGHTINGS / c->entries_per_rate;
        joined_rate = c->reel.joined ? fmin(joined_rate, c->rate) : joined_rate;
    }
    for (size_t i = 0; i < r->names.count; i++) {
        class_state *c = r->classes[i];
        c->rate = c->reel.joined ? joined_rate : c->rate;
        if (c->in_window || c->reel.joined)
            lay_out_levels(r, c, window);
    }
}

static int compare_objects(const sighting *a, const sighting *b)
{
    int order = COMPARE(a->entry->key, b->entry->key);
    return order ? order
                 : COMPARE(a->reel->joined ? 0 : a->reel->number + 1,
                           b->reel->joined ? 0 : b->reel->number + 1);
}

static int by_object(const void *left, const void *right)
{
    const sighting *a = left, *b = right;
    int order = compare_objects(a, b);
    order = order ? order : COMPARE(a->member, b->member);
    return order ? order : COMPARE(a->reel->number, b->reel->number);
}

static void play_tracks(replay *r, const track *tracks, size_t count)
{
    sighting *all = NULL;
    size_t all_count = 0;
    for (size_t i = 0; i < count; i++) {
        const key_sample *sample = &tracks[i].descriptor->sample;
        sighting s = tracks[i].sighting;
        for (size_t k = 0; k < sample->count; k++) {
            s.entry = &sample->entries[k];
            if (sample_priority(s.entry->key, s.entry->size) < s.reel->passed.rate)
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
    free(all);
}

static void judge(class_state *c)
{
    reel *r = &c->reel;
    if (r->crossed >= 2 && r->crossed > OVERLAP_SHARED_ABOVE * r->seen)
        c->shared = true;
    else if (r->seen > SEPARATE_AFTER && r->crossed < SEPARATE_BELOW * r->seen)
        c->shared = false;
    r->joined |= r->renamed >= 2 && r->renamed > OVERLAP_SHARED_ABOVE * r->seen;
}

static bool concerns(const replay *r, const class_state *c)
{
    bool several = r->caches->count + roster_silent_count(r->members) > 1;
    return r->playback.filters || (several && (c->shared || r->settings.pooled));
}

static void conclude(replay *r, class_state *c, const snapshot *window, merge_findings *findings)
{
    reel *own = &c->reel;
    judge(c);
    c->misses = c->measured;
    c->corrects = concerns(r, c);
    if (c->corrects && c->in_window) {
        for (size_t i = 0; i < own->level_count; i++) {
            misses_accumulate(&own->levels[i].asked);
            misses_accumulate(&own->levels[i].measured);
        }
        double servers = own->pairs > 0 ? own->pairs / fmax(own->same_pairs, 1e-9) : 1;
        int64_t since_ms =
            history_kept_since_ms(r->playback.history, own->number, HISTORY_LEVELS - 1);
        double kept_s = fmin(reach_s(since_ms, window), reach_s(r->asked_since_ms, window));
        evidence e = {c->yardstick,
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
    if (c->shared && c->corrects)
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
                 const roster_entry *entries, merge_findings *findings)
{
    r->caches = caches;
    r->entries = entries;
    r->playback.watch_names = names_differ(caches);
    for (size_t i = 0; i < r->names.count; i++)
        begin_class(r->classes[i]);
    track *tracks = NULL;
    size_t count = 0;
    for (size_t i = 0; i < caches->count; i++) {
        const snapshot *cache = caches->at[i];
        if (entries[i].unseen_past) {
            r->measured_since_ms = window->from_us / 1000;
            r->asked_since_ms = r->begun ? r->asked_since_ms : r->measured_since_ms;
        }
        for (size_t k = 0; k < cache->class_count; k++) {
            if (cache->classes[k].total.requests > 0) {
                track t = track_of(r, cache, entries[i], &cache->classes[k]);
                *MEM_PUSH(tracks, count) = t;
            }
        }
    }
    r->begun = true;
    choose_levels(r, window);
    play_tracks(r, tracks, count);
    free(tracks);
    for (size_t i = 0; i < r->names.count; i++)
        conclude(r, r->classes[i], window, findings);
    history_trim(r->playback.history, window->until_us / 1000);
}

static class_state *find_class(const replay *r, const char *name)
{
    size_t i = text_list_find(&r->names, name);
    return i < r->names.count ? r->classes[i] : NULL;
}

bool replay_concerns(const replay *r, const char *name)
{
    const class_state *c = find_class(r, name);
    return c && c->corrects;
}

static void scale_by(volume *v, volume part, volume whole)
{
    v->requests *= whole.requests > 0 ? part.requests / whole.requests : 0;
    v->bytes *= whole.bytes > 0 ? part.bytes / whole.bytes : 0;
}

void replay_correct(replay *r, const snapshot *window, descriptor *sum)
{
    class_state *c = find_class(r, sum->name);
    descriptor noise = {.cold_variance = c->reel.variance.at[MISS_EDGES - 1]};
    noise_row rows[GRID_T_ROWS];
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        rows[t] = (noise_row){t, c->reel.variance.at[t]};
        volume_add(&noise.cold_variance, rows[t].variance, 1);
    }
    noise.noise = rows;
    noise.noise_count = GRID_T_ROWS;
    tallies_add(sum, &noise, 1);
    if (r->playback.filters) {
        volume users = {r->playback.users, r->playback.users}, all = {1, 1};
        scale_by(&sum->uncacheable, users, all);
        scale_by(&sum->expired, users, all);
        for (size_t i = 0; i < TTL_BANDS; i++)
            scale_by(&sum->ttls[i], c->misses.at[0], sum->total);
        /* What the logs say of hits is about other caches. */
        sum->observed = sum->observed_hits = (volume){0};
        free(sum->sample.entries);
        sum->sample = tallies_copy_sample(&c->reel.passed);
        sum->sample.rate = c->in_window ? sum->sample.rate : SAMPLE_RATE_ALL;
        sample_tidy(&sum->sample);
    }
    estimate_reshape(sum, window, &c->misses, &c->footprints);
}
