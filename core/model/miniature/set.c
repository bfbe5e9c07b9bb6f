#include "core/model/miniature/set.h"

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/curve.h"
#include "core/model/cache/policy.h"

/* Each size as a factor of the middle one, with its part of the memory. A live set leaves out those
 * whose part is 0 there. */
static const struct {
    double factor, part, live_part;
} sizes[] = {
    {0x1p-10, 1, 0}, {0x1p-8, 1, 0},  {0x1p-6, 1, 0.5},    {0x1p-5, 1, 0},      {0x1p-4, 1, 1},
    {0x1p-3, 1, 0},  {0.25, 4, 4},    {M_SQRT2 / 4, 2, 0}, {0.5, 4, 3},         {M_SQRT1_2, 2, 0},
    {1, 4, 3},       {M_SQRT2, 2, 0}, {2, 4, 3},           {2 * M_SQRT2, 2, 0}, {4, 4, 4},
    {8, 2, 0},       {16, 2, 1.5},    {256, 2, 1.5},
};

enum {
    MOST_SIZES = COUNT_OF(sizes),
    LIVE_PER_S = 3000, /* sampled requests, for each size */
    FEWEST_OBJECTS = 1024,
    SEEN_BITS_PER_OBJECT = 12,
    MEMORY_PER_SEEN_WORD = 128,
    EXACT_SEEN_WORDS = 1 << 22,
};

#define FIRST_MIDDLE_BYTES 0x1p26
#define LARGEST_BYTES 0x1p60
/* A cache whose objects took less than this share of its room had more than it needed. */
#define UNUSED_BELOW 0.9
/* An object's requests are sampled together, which multiplies the variance by about this. */
#define REPEAT_VARIANCE 2

/* A Bloom filter of the objects that the log has named. A hit on any other was on a copy from
 * before the log began. It is dropped once the real cache can hold no such copy, or when it is
 * full. */
typedef struct {
    uint64_t *words;
    size_t word_count, objects;
    int64_t from_us;
} seen_filter;

struct miniature_set {
    cache_model model;
    miniature_set_settings settings;
    const class_table *classes;
    double middle_bytes;
    miniature *caches[MOST_SIZES]; /* in rising order of size */
    size_t count;
    size_t own; /* the one that is like the real cache */
    seen_filter seen;
    bool has_purges;
    miniature_gap gap;
};

static double part_of(const miniature_set *set, size_t row)
{
    return set->settings.is_live ? sizes[row].live_part : sizes[row].part;
}

static miniature_limits limits_of(const miniature_set *set, size_t row)
{
    double parts = 0;
    for (size_t i = 0; i < MOST_SIZES; i++)
        parts += part_of(set, i);
    double objects = set->settings.memory_bytes * part_of(set, row) / parts / CACHE_OBJECT_BYTES;
    return (miniature_limits){objects > 0 ? (size_t)fmax(FEWEST_OBJECTS, objects) : 0,
                              set->settings.is_live ? LIVE_PER_S : 0,
                              set->settings.sizes_have_overhead};
}

/* The smallest of the old caches that held about all that one of this size would. */
static size_t source_for(const miniature_contents *old, size_t first, size_t count,
                         double cache_bytes)
{
    size_t i = first;
    while (i + 1 < count && old[i].has_filled && old[i].cache_bytes < 0.85 * cache_bytes)
        i++;
    return i;
}

/* Frees the old contents. */
static void make_caches(miniature_set *set, miniature_contents *old, size_t old_count)
{
    bool has_size = set->model.cache_bytes > 0;
    size_t freed = 0;
    set->middle_bytes = has_size ? set->model.cache_bytes : set->middle_bytes;
    set->count = 0;
    for (size_t row = 0; row < MOST_SIZES; row++) {
        double bytes = fmin(LARGEST_BYTES, fmax(1, round(sizes[row].factor * set->middle_bytes)));
        if (part_of(set, row) == 0)
            continue;
        size_t source = source_for(old, freed, old_count, bytes);
        for (; freed < source; freed++)
            free(old[freed].entries);
        set->own = sizes[row].factor == 1 || !has_size ? set->count : set->own;
        set->caches[set->count++] = miniature_new(&set->model, bytes, limits_of(set, row),
                                                  set->classes, old_count ? &old[source] : NULL);
    }
    while (freed < old_count)
        free(old[freed++].entries);
}

static void start_empty(miniature_set *set)
{
    double memory_bytes = set->settings.memory_bytes;
    size_t words =
        memory_bytes > 0 ? (size_t)(memory_bytes / MEMORY_PER_SEEN_WORD) + 1 : EXACT_SEEN_WORDS;
    free(set->seen.words);
    set->seen = (seen_filter){mem_array(words, sizeof *set->seen.words), words};
    set->middle_bytes = FIRST_MIDDLE_BYTES;
    make_caches(set, NULL, 0);
}

miniature_set *miniature_set_new(const cache_model *model, miniature_set_settings settings,
                                 const class_table *classes)
{
    miniature_set *set = MEM_NEW(miniature_set, *model, settings, classes);
    start_empty(set);
    return set;
}

static void free_caches(miniature_set *set)
{
    while (set->count)
        miniature_free(set->caches[--set->count]);
}

void miniature_set_free(miniature_set *set)
{
    if (!set)
        return;
    free_caches(set);
    MEM_FREE(set->seen.words, set);
}

static void drop_seen(miniature_set *set)
{
    free(set->seen.words);
    set->seen = (seen_filter){0};
}

static void mark_cached(miniature_set *set, const cache_request *requests, size_t count,
                        bool *marks)
{
    seen_filter *seen = &set->seen;
    int64_t now_us = 0;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(&seen->words[random_scale(requests[i].key, seen->word_count)]);
    for (size_t i = 0; i < count; i++) {
        uint64_t key = requests[i].key, bits = 0;
        uint64_t *word = &seen->words[random_scale(key, seen->word_count)];
        for (int k = 0; k < 4; k++)
            bits |= UINT64_C(1) << (key >> 6 * k & 63);
        bool is_new = (*word & bits) != bits;
        *word |= bits;
        seen->objects += is_new;
        marks[i] = is_new && requests[i].flags & REQUEST_HIT;
        now_us = MAX(now_us, requests[i].time_us);
    }
    seen->from_us = seen->from_us ? seen->from_us : now_us;
    double idle_s = set->model.idle_expiry_s;
    if (seen->objects * SEEN_BITS_PER_OBJECT > 64 * seen->word_count ||
        miniature_has_filled(set->caches[set->own]) ||
        (idle_s > 0 && (double)(now_us - seen->from_us) > idle_s * US_PER_S))
        drop_seen(set);
}

void miniature_set_add(miniature_set *set, const cache_request *requests, size_t count)
{
    bool marks[2 * STREAM_BATCH], *was_cached = set->seen.words ? marks : NULL;
    if (was_cached)
        mark_cached(set, requests, count, was_cached);
    for (size_t i = 0; i < count; i++)
        set->has_purges |= requests[i].is_purge;
    for (size_t i = 0; i < set->count; i++)
        miniature_add(set->caches[i], requests, was_cached, count,
                      i == set->own ? &set->gap : &(miniature_gap){0});
}

miniature_gap miniature_set_gap(const miniature_set *set)
{
    return set->gap;
}

/* Whether the LRU stack is a model of this same cache. It has the larger sample. */
static bool is_like_stack(const miniature_set *set)
{
    const cache_model *m = &set->model;
    bool adds_room = !set->settings.sizes_have_overhead && cache_model_room(m, 1) > 1;
    return m->eviction.policy == &lru_policy && !m->eviction.rule_count && m->min_uses == 1 &&
           m->max_keys + m->max_object_bytes + m->idle_expiry_s + m->ram_bytes == 0 &&
           !m->obeys_logged_ttl && !m->class_ttl_count && m->stores_ranges && !adds_room &&
           !(m->obeys_purges && set->has_purges) && !set->settings.stack_expires;
}

/* What one miniature says of a class, as the correction for a cache of `cache_bytes`. */
static correction_point point_of(const miniature_set *set, const descriptor *d,
                                 const miniature_tally *t, const miniature_summary *summary,
                                 double cache_bytes)
{
    volume ideal = descriptor_hits_up_to(&(depth_cursor){d}, cache_bytes), hits = d->total;
    volume_add(&hits, d->observed, -1);
    volume_add(&hits, d->observed_hits, 1);
    volume_add(&hits, t->extra_misses, -1);
    bool uses_stack = summary->is_sampled && !summary->took_warm_hits && is_like_stack(set);
    hits = uses_stack ? ideal : hits;
    double excess_bytes = t->excess_bytes;
    if (set->settings.is_fitted && d->upstream.logged_for_bytes > 0)
        excess_bytes = (descriptor_fetch_ratio(d) - 1) * (d->total.bytes - hits.bytes);
    volume_add(&hits, ideal, -1);
    volume gained = curve_rates(hits, d->total);
    bool evicts = summary->eviction_age_s > 0;
    correction_point p = {
        cache_bytes,
        .by = {[CORRECT_REQUEST_HITS] = gained.requests,
               [CORRECT_BYTE_HITS] = gained.bytes,
               [CORRECT_FETCHED] = d->total.bytes > 0 ? excess_bytes / d->total.bytes : 0,
               [CORRECT_EVICTING] = evicts,
               [CORRECT_AGE] = summary->eviction_age_s / 60,
               [CORRECT_FULL_OCCUPANCY] = evicts * t->occupancy_bytes / cache_bytes,
               [CORRECT_PEAK_OCCUPANCY] = t->occupancy_bytes / cache_bytes}};
    correction_set_variance(d, &p, volume_times(t->variance, uses_stack ? 0 : REPEAT_VARIANCE));
    return p;
}

/* A size at which the classes get a point, and the miniature that tells it. */
typedef struct {
    size_t cache;
    double bytes;
} reading;

/* A cache that had room to spare would have done the same at any size from its peak to its own. If
 * it has never lacked room, so would any larger one, and the curve is level from there on. */
static size_t choose_readings(const miniature_set *set, const miniature_summary *summaries,
                              const snapshot *s, reading *out)
{
    double top_bytes = 0;
    for (size_t i = 0; i < s->class_count; i++)
        top_bytes = fmax(top_bytes, descriptor_deepest_bytes(&s->classes[i]));
    top_bytes = grid_size_point_bytes(grid_size_point_above(top_bytes));
    size_t count = 0;
    bool is_level = false;
    for (size_t i = 0; i < set->count && !is_level; i++) {
        const miniature_summary *one = &summaries[i];
        bool lacks_keys = set->model.max_keys > 0;
        bool has_room = one->peak_bytes < UNUSED_BELOW * one->cache_bytes &&
                        (one->eviction_age_s == 0 || lacks_keys);
        is_level = has_room && (!miniature_has_filled(set->caches[i]) || lacks_keys);
        double below = count ? out[count - 1].bytes : 0;
        /* On the grid, so that the sum of many windows has few sizes. */
        double peak = grid_size_point_bytes(grid_size_point_above(one->peak_bytes));
        double bytes = (float)one->cache_bytes;
        if (has_room && peak > below && peak < bytes)
            out[count++] = (reading){i, peak};
        if (bytes > below)
            out[count++] = (reading){i, bytes};
        if (is_level && top_bytes > bytes)
            out[count++] = (reading){i, top_bytes};
    }
    return count;
}

void miniature_set_correct(const miniature_set *set, snapshot *s)
{
    miniature_summary summaries[MOST_SIZES];
    reading readings[2 * MOST_SIZES + 1];
    for (size_t i = 0; i < set->count; i++)
        summaries[i] = miniature_summary_of(set->caches[i]);
    size_t count = choose_readings(set, summaries, s, readings);
    for (size_t id = 0; id < class_table_count(set->classes); id++) {
        descriptor *d = snapshot_find_class(s, class_table_name(set->classes, (uint16_t)id));
        if (!d || d->total.requests <= 0)
            continue;
        d->correction = (correction){1, mem_array(count, sizeof(correction_point)), count};
        for (size_t i = 0; i < count; i++) {
            const reading *r = &readings[i];
            miniature_tally t = miniature_tally_of(set->caches[r->cache], id);
            d->correction.points[i] = point_of(set, d, &t, &summaries[r->cache], r->bytes);
        }
        correction_locate(d);
    }
}

static double held_bytes(const miniature_set *set)
{
    return fmax(1, miniature_held_bytes(set->caches[set->count - 1]));
}

bool miniature_set_needs_sizes(const miniature_set *set)
{
    double factor = held_bytes(set) / set->middle_bytes;
    return set->model.cache_bytes == 0 && factor > 8 && set->middle_bytes < LARGEST_BYTES;
}

void miniature_set_restart(miniature_set *set, const cache_model *model)
{
    bool is_far_below = set->model.cache_bytes == 0 && held_bytes(set) < set->middle_bytes / 4;
    if (!model && !is_far_below && !miniature_set_needs_sizes(set)) {
        for (size_t i = 0; i < set->count; i++)
            miniature_reset(set->caches[i]);
        return;
    }
    miniature_contents old[MOST_SIZES];
    size_t count = set->count;
    set->middle_bytes = exp2(floor(log2(held_bytes(set))));
    for (size_t i = 0; i < count; i++) {
        old[i] = miniature_list(set->caches[i]);
        miniature_free(set->caches[i]);
    }
    if (model)
        set->model = *model;
    make_caches(set, old, count);
}

void miniature_set_replay(miniature_set *set, const cache_model *model, const fit_sample *all)
{
    miniature_gap gap = set->gap;
    free_caches(set);
    set->model = *model;
    start_empty(set);
    for (size_t first = 0; first < all->record_count; first += STREAM_BATCH) {
        cache_request requests[STREAM_BATCH];
        size_t count = MIN((size_t)STREAM_BATCH, all->record_count - first);
        for (size_t i = 0; i < count; i++)
            requests[i] = fit_sample_request(all, first + i);
        miniature_set_add(set, requests, count);
        if (miniature_set_needs_sizes(set))
            miniature_set_restart(set, NULL);
    }
    miniature_set_restart(set, NULL);
    set->gap = gap;
}

void miniature_set_save(const miniature_set *set, record_writer *out)
{
    record_put_real(out, set->middle_bytes);
    record_put_whole(out, set->has_purges);
    record_put_whole(out, set->count);
    for (size_t i = 0; i < set->count; i++) {
        miniature_contents contents = miniature_list(set->caches[i]);
        miniature_contents_save(&contents, out);
        free(contents.entries);
    }
}

void miniature_set_load(miniature_set *set, record_reader *in)
{
    miniature_contents old[MOST_SIZES];
    set->middle_bytes = record_get_real(in, 0x1p62);
    set->has_purges = record_get_whole(in, 1);
    size_t count = record_get_whole(in, MOST_SIZES);
    for (size_t i = 0; i < count; i++)
        old[i] = miniature_contents_load(in, class_table_count(set->classes));
    while (in->failed && count)
        free(old[--count].entries);
    drop_seen(set);
    free_caches(set);
    make_caches(set, old, count);
}
