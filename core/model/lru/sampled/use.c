/* The sampled stack's hot path. */
#include "core/model/lru/sampled/internal.h"

#include <assert.h>
#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/object.h"

enum {
    /* A group measures this many of its reuses one by one, then as many in twos, and so on up to
     * MOST_IN_GROUP. Each window sets it a quarter of the way back. So a class with few requests
     * loses no accuracy. */
    MEASURED_PER_STEP = 8,
    MOST_IN_GROUP = 16,
    FLOAT_FRACTION_BITS = 23,
    FLOAT_ONE = 127 << FLOAT_FRACTION_BITS,
};

/* An object is measured by itself if it is over this share of its own depth, or this many times its
 * class's mean size. */
#define LARGE_SHARE (1.0f / 8)
#define LARGE_IN_MEANS 8

_Static_assert((int)SAMPLED_BATCH <= TABLE_BATCH && (int)SAMPLED_BATCH <= EPOCHS_MOST_AT_ONCE,
               "a batch goes through in one piece");

sampled_stack *sampled_new(const sampled_settings *settings, histograms *counts, bool has_ttls)
{
    sampled_stack *s = mem_array(1, sizeof *s);
    s->settings = *settings;
    s->counts = counts;
    s->epochs = epochs_new();
    s->gain = 1;
    bool has_idle_expiry = settings->idle_expiry_s > 0;
    table_resize(&s->table, sampled_bucket_count(settings, (size_t)has_ttls + has_idle_expiry));
    if (has_idle_expiry)
        sampled_keep_time(s, TABLE_USED);
    if (has_ttls)
        sampled_keep_time(s, TABLE_FETCHED);
    return s;
}

void sampled_free(sampled_stack *s)
{
    if (!s)
        return;
    table_free(&s->table);
    epochs_free(s->epochs);
    MEM_FREE(s->classes, s);
}

void sampled_add_classes(sampled_stack *s, size_t class_count)
{
    while (s->class_count < class_count) {
        sampled_class *c = MEM_PUSH(s->classes, s->class_count);
        c->floor = c->floor_lately = CHANCE_SURE;
        c->mean_size = INFINITY;
        for (size_t unit = 0; unit < EPOCHS_MOST; unit++)
            c->chances[unit] = CHANCE_SURE;
    }
    epochs_add_classes(s->epochs, class_count);
}

void sampled_keep_time(sampled_stack *s, table_time kind)
{
    size_t slot_count = s->table.bucket_count * TABLE_WAYS;
    int64_t *times_us = s->table.times_us[kind] = mem_array(slot_count, sizeof *times_us);
    for (size_t slot = 0; s->table.count && slot < slot_count; slot++) {
        table_object object = table_object_at(&s->table, slot);
        if (object.id)
            times_us[slot] = epochs_clock_at(s->epochs, object.stamp & TABLE_POSITION_MASK);
    }
}

static inline uint32_t bits_of(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* ---- Looking up ---- */

/* Marks the reuses whose copy was past its TTL, or had been idle for too long. */
static void find_expired(sampled_stack *s, const stack_uses *uses, const table_lookups *l,
                         bool *expired)
{
    int64_t *used_us = s->table.times_us[TABLE_USED],
            *fetched_us = s->table.times_us[TABLE_FETCHED];
    for (size_t i = 0; i < uses->count; i++)
        __builtin_prefetch(&(used_us ? used_us : fetched_us)[l->slots[i]]);
    for (size_t i = 0, missed = 0; i < uses->count; i++) {
        const request *r = &uses->requests[i];
        size_t slot = l->slots[i];
        int64_t now_us = uses->clock_us[i];
        bool is_miss = missed < l->missed_count && l->missed[missed] == i;
        missed += is_miss;
        expired[i] = false;
        if (used_us) {
            expired[i] = object_is_idle_too_long(s->settings.idle_expiry_s,
                                                 (double)(now_us - used_us[slot]) / US_PER_S);
            used_us[slot] = now_us;
        }
        if (fetched_us) {
            expired[i] |= object_is_past_ttl(r->flags, r->ttl_s,
                                             (double)(now_us - fetched_us[slot]) / US_PER_S);
            fetched_us[slot] = is_miss || expired[i] ? now_us : fetched_us[slot];
        }
    }
}

static inline float covariance_in(uint32_t stamp)
{
    return (float)(1u << (stamp >> TABLE_POSITION_BITS)) - 1;
}

/* It rounds up or down by the stamp's position, so that small additions are not lost. */
static void add_covariance(uint32_t *stamp, float more)
{
    uint32_t noise = *stamp * 0x9e3779b9u >> (32 - FLOAT_FRACTION_BITS);
    uint32_t exponent =
        (bits_of(1 + covariance_in(*stamp) + more) + noise - FLOAT_ONE) >> FLOAT_FRACTION_BITS;
    exponent = MIN(exponent, (uint32_t)MOST_COVARIANCE_EXPONENT);
    *stamp = (*stamp & TABLE_POSITION_MASK) | exponent << TABLE_POSITION_BITS;
}

static inline uint32_t earlier_position(const table_lookups *l, size_t i)
{
    return l->earlier_stamps[i] & TABLE_POSITION_MASK;
}

/* Of an object that was found below `swept_units`. */
static inline float inverse_chance_of(const sampled_stack *s, const table_lookups *l, size_t i)
{
    chance c = s->classes[l->class_ids[i]].chances[earlier_position(l, i) >> EPOCH_UNIT_BITS];
    return 1 / chance_of(c, l->earlier_sizes[i]);
}

static bool needs_sweep(const sampled_stack *s)
{
    return sampled_is_full(s) || s->next_position > TABLE_POSITION_MASK - SAMPLED_BATCH;
}

static bool needs_fetch_times(const sampled_stack *s, const stack_uses *uses)
{
    unsigned flags = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < uses->count; i++)
        flags |= uses->requests[i].flags;
    return flags & REQUEST_HONOUR_TTL && !s->table.times_us[TABLE_FETCHED];
}

bool sampled_is_prepared(const sampled_stack *s, const stack_uses *uses, size_t class_count)
{
    return !needs_sweep(s) && !needs_fetch_times(s, uses) && class_count <= s->class_count;
}

void sampled_prepare(sampled_stack *s, const stack_uses *uses, size_t class_count)
{
    if (needs_sweep(s))
        sampled_make_room(s);
    if (needs_fetch_times(s, uses))
        sampled_keep_time(s, TABLE_FETCHED);
    sampled_add_classes(s, class_count);
}

void sampled_look_up(sampled_stack *s, const stack_uses *uses, sampled_lookups *out)
{
    assert(uses->count && uses->count <= SAMPLED_BATCH);
    const table_lookups *l = &out->lookups;
    table_use(&s->table, uses, s->next_position, &out->lookups);
    s->next_position += (uint32_t)uses->count;
    const uint32_t swept_end = s->swept_units << EPOCH_UNIT_BITS;
    for (const uint16_t *i = l->found, *end = i + l->found_count; i < end; i++)
        if (__builtin_expect(earlier_position(l, *i) < swept_end, 0))
            add_covariance(table_stamp_at(&s->table, l->slots[*i]),
                           inverse_chance_of(s, l, *i) - 1);
    out->has_expiry = s->table.times_us[TABLE_USED] || s->table.times_us[TABLE_FETCHED];
    if (out->has_expiry)
        find_expired(s, uses, l, out->expired);
}

/* ---- Counting ---- */

static void count_misses(sampled_stack *s, const stack_uses *uses, const table_lookups *l)
{
    const request *requests = uses->requests;
    const float *sizes = uses->sizes;
    sampled_class *classes = s->classes;
    for (size_t k = 0, count = l->missed_count; k < count; k++) {
        size_t i = l->missed[k];
        sampled_class *c = &classes[l->class_ids[i]];
        float p = chance_of(c->floor, sizes[i]);
        pair one = pair_of(&requests[i]), weight = one * (double)(1 / p);
        c->misses.unfound += one;
        c->misses.unfound_variance += one * (weight - one);
        c->misses.cold += weight * (double)(table_sample_hash(l->ids[i]) < p);
        c->objects++;
    }
}

/* Once the epochs have all the uses. */
static inline uint32_t first_position(const sampled_stack *s, const table_lookups *l)
{
    return s->epochs->next - (uint32_t)(l->found_count + l->missed_count);
}

static reuse_distance distance_of(const sampled_stack *s, const table_lookups *l, size_t i)
{
    reuse_distance d = epochs_between(s->epochs, earlier_position(l, i),
                                      first_position(s, l) + (uint32_t)i, l->class_ids[i]);
    d.own_bytes += l->earlier_sizes[i];
    d.shared_bytes += l->earlier_sizes[i];
    return d;
}

static void count_measured(sampled_stack *s)
{
    histograms_add_reuses(s->counts, s->measured, s->measured_count);
    s->measured_count = 0;
}

static void add_measured(sampled_stack *s, measured_reuses reuses)
{
    s->measured[s->measured_count++] = reuses;
    if (s->measured_count == HISTOGRAMS_BATCH)
        count_measured(s);
}

static __attribute__((noinline)) void measure(sampled_stack *s, const table_lookups *l, size_t i,
                                              reuse_group *g, estimate reuses)
{
    reuse_distance d = distance_of(s, l, i);
    add_measured(s, (measured_reuses){reuses, d, l->class_ids[i]});
    float others_bytes = (float)d.own_bytes - l->earlier_sizes[i];
    float mean_size = s->classes[l->class_ids[i]].mean_size;
    g->least_large_size = MIN(LARGE_SHARE * others_bytes, LARGE_IN_MEANS * mean_size) + 1;
    if (g->until_measured)
        return;
    g->last = d;
    g->measured += g->measured < MEASURED_PER_STEP * (MOST_IN_GROUP - 1);
    g->until_measured = 1 + g->measured / MEASURED_PER_STEP;
}

static inline size_t group_of(float requests_since)
{
    return MIN((uint32_t)GROUPS - 1,
               (bits_of(requests_since) - FLOAT_ONE) >> (FLOAT_FRACTION_BITS - GROUP_BITS));
}

/* Takes each found object out of its earlier place, and counts its reuse. */
static inline void count_reuses(sampled_stack *s, const request *requests, const table_lookups *l,
                                const bool *expired)
{
    epochs *e = s->epochs;
    sampled_class *classes = s->classes;
    const uint32_t first = first_position(s, l);
    const uint32_t swept_end = s->swept_units << EPOCH_UNIT_BITS;
    for (size_t k = 0, count = l->found_count; k < count; k++) {
        size_t i = l->found[k];
        sampled_class *c = &classes[l->class_ids[i]];
        uint32_t from = earlier_position(l, i), to = first + (uint32_t)i;
        float size = l->earlier_sizes[i], weight = size,
              requests_since = (float)(int32_t)(to - from);
        estimate reuse = {pair_of(&requests[i])};
        if (__builtin_expect(from < swept_end, 0)) {
            float w = inverse_chance_of(s, l, i), covariance = covariance_in(l->earlier_stamps[i]);
            reuse.variance = reuse.weight * reuse.weight * (double)((w - 1) * (w + 2 * covariance));
            reuse.weight *= (double)w;
            weight *= w;
            c->objects -= w - 1;
            requests_since = (float)(epochs_request_at(e, to) - epochs_request_at(e, from));
        }
        epochs_add(e, from, l->class_ids[i], -weight);
        reuse_group *g = &c->groups[group_of(requests_since)];
        if (expired && expired[i]) {
            estimate_add(&c->expired, reuse);
        } else if (__builtin_expect(size >= g->least_large_size, 0)) {
            measure(s, l, i, g, reuse);
        } else {
            estimate_add(&g->waiting, reuse);
            if (__builtin_expect(!--g->until_measured, 0)) {
                measure(s, l, i, g, g->waiting);
                g->waiting = (estimate){0};
            }
        }
    }
}

void sampled_count(sampled_stack *s, const stack_uses *uses, const sampled_lookups *found)
{
    const table_lookups *l = &found->lookups;
    epochs_append(s->epochs, uses->count, uses->sizes, l->class_ids, uses->clock_us);
    count_misses(s, uses, l);
    count_reuses(s, uses->requests, l, found->has_expiry ? found->expired : NULL);
}

double sampled_last_depth(const sampled_stack *s, const sampled_lookups *found)
{
    const table_lookups *l = &found->lookups;
    size_t last = l->found_count + l->missed_count - 1;
    return l->found_count && l->found[l->found_count - 1] == last
               ? distance_of(s, l, last).shared_bytes
               : INFINITY;
}

void sampled_flush(sampled_stack *s)
{
    for (size_t id = 0; id < s->class_count; id++) {
        sampled_class *c = &s->classes[id];
        if (!histograms_has(s->counts, id))
            continue;
        for (reuse_group *g = c->groups; g < c->groups + GROUPS; g++) {
            if (g->waiting.weight[0] > 0)
                add_measured(s, (measured_reuses){g->waiting, g->last, (uint16_t)id});
            *g = (reuse_group){.measured = g->measured * 3 / 4};
        }
        histograms_add_misses(s->counts, id, &c->misses, c->expired);
        c->misses = (miss_tally){0};
        c->expired = (estimate){0};
    }
    count_measured(s);
}

stack_view sampled_view(sampled_stack *s)
{
    return epochs_view(s->epochs);
}
