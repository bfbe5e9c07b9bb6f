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

/* Marks the reuses whose copy was past its TTL, or had been idle for too long. */
static void find_expired(sampled_stack *s, const stack_uses *uses, bool *expired)
{
    const table_lookups *l = &s->lookups;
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

static void count_misses(sampled_stack *s, const request *requests, const float *sizes)
{
    const table_lookups *l = &s->lookups;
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

/* Adds to the covariance in a stamp, and returns what it was. It rounds up or down by the stamp's
 * position, so that small additions are not lost. */
static double add_covariance(uint32_t *stamp, float more)
{
    float before = (float)(1u << (*stamp >> TABLE_POSITION_BITS));
    uint32_t noise = *stamp * 0x9e3779b9u >> (32 - FLOAT_FRACTION_BITS);
    uint32_t exponent = (bits_of(before + more) + noise - FLOAT_ONE) >> FLOAT_FRACTION_BITS;
    exponent = MIN(exponent, (uint32_t)MOST_COVARIANCE_EXPONENT);
    *stamp = (*stamp & TABLE_POSITION_MASK) | exponent << TABLE_POSITION_BITS;
    return before - 1;
}

static reuse_distance distance_of(const sampled_stack *s, size_t i)
{
    const table_lookups *l = &s->lookups;
    reuse_distance d =
        epochs_between(s->epochs, l->earlier_stamps[i] & TABLE_POSITION_MASK,
                       s->epochs->next - (uint32_t)(s->use_count - i), l->class_ids[i]);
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

static __attribute__((noinline)) void measure(sampled_stack *s, size_t i, reuse_group *g,
                                              estimate reuses)
{
    reuse_distance d = distance_of(s, i);
    add_measured(s, (measured_reuses){reuses, d, s->lookups.class_ids[i]});
    float others_bytes = (float)d.own_bytes - s->lookups.earlier_sizes[i];
    float mean_size = s->classes[s->lookups.class_ids[i]].mean_size;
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
static inline void count_reuses(sampled_stack *s, const request *requests, const bool *expired)
{
    const table_lookups *l = &s->lookups;
    epochs *e = s->epochs;
    sampled_class *classes = s->classes;
    const uint32_t first = e->next - (uint32_t)s->use_count;
    const uint32_t swept_end = s->swept_units << EPOCH_UNIT_BITS;
    for (size_t k = 0, count = l->found_count; k < count; k++) {
        size_t i = l->found[k];
        sampled_class *c = &classes[l->class_ids[i]];
        uint32_t from = l->earlier_stamps[i] & TABLE_POSITION_MASK, to = first + (uint32_t)i;
        float size = l->earlier_sizes[i], weight = size,
              requests_since = (float)(int32_t)(to - from);
        estimate reuse = {pair_of(&requests[i])};
        if (__builtin_expect(from < swept_end, 0)) {
            float w = 1 / chance_of(c->chances[from >> EPOCH_UNIT_BITS], size);
            double covariance = add_covariance(table_stamp_at(&s->table, l->slots[i]), w - 1);
            reuse.variance = reuse.weight * reuse.weight * ((w - 1) * (w + 2 * covariance));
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
            measure(s, i, g, reuse);
        } else {
            estimate_add(&g->waiting, reuse);
            if (__builtin_expect(!--g->until_measured, 0)) {
                measure(s, i, g, g->waiting);
                g->waiting = (estimate){0};
            }
        }
    }
}

void sampled_use(sampled_stack *s, const stack_uses *uses)
{
    assert(uses->count && uses->count <= SAMPLED_BATCH);
    table_lookups *l = &s->lookups;
    object_table *t = &s->table;
    if (sampled_is_full(s) || s->epochs->next > TABLE_POSITION_MASK - SAMPLED_BATCH)
        sampled_make_room(s);
    for (size_t i = 0; !t->times_us[TABLE_FETCHED] && i < uses->count; i++)
        if (__builtin_expect(uses->requests[i].flags & REQUEST_HONOUR_TTL, 0))
            sampled_keep_time(s, TABLE_FETCHED);
    table_use(t, uses, s->epochs->next, l);
    s->use_count = uses->count;
    sampled_add_classes(s, l->class_count);
    epochs_append(s->epochs, uses->count, uses->sizes, l->class_ids, uses->clock_us);
    count_misses(s, uses->requests, uses->sizes);
    if (t->times_us[TABLE_USED] || t->times_us[TABLE_FETCHED]) {
        bool expired[SAMPLED_BATCH];
        find_expired(s, uses, expired);
        count_reuses(s, uses->requests, expired);
    } else {
        count_reuses(s, uses->requests, NULL);
    }
}

double sampled_last_depth(const sampled_stack *s)
{
    const table_lookups *l = &s->lookups;
    size_t last = s->use_count - 1;
    return l->found_count && l->found[l->found_count - 1] == last
               ? distance_of(s, last).shared_bytes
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
