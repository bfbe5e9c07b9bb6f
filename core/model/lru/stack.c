/* The stack's hot path. A batch goes through several short passes rather than one long one: each
 * asks for memory some turns before it is read, and none branches on whether an object was found.
 */
#include "core/model/lru/stack_internal.h"

#include <assert.h>
#include <math.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "core/base/mem.h"
#include "core/stream/object.h"

stack *stack_new(const stack_settings *settings)
{
    stack *s = MEM_NEW(stack, .settings = *settings, .tick_shift = FIRST_TICK_SHIFT);
#ifdef __x86_64__
    s->wide_vectors = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
#endif
    s->most_capacity = stack_most_capacity(s);
    stack_sweep(s, 0);
    return s;
}

void stack_free(stack *s)
{
    if (!s)
        return;
    MEM_FREE(s->slots, s->weights, s->class_ids, s->fetched, s->buckets, s->trees, s->classes, s);
}

/* A bit for each entry that has this id's tag. */
ALWAYS_INLINE unsigned matches(const bucket *b, uint64_t id)
{
#ifdef __SSE2__
    __m128i tags = _mm_load_si128((const __m128i *)b);
    unsigned bits = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)id)));
#else
    unsigned bits = 0;
    for (unsigned i = 0; i < BUCKET_ENTRIES; i++)
        bits |= (unsigned)(b->tags[i] == (uint8_t)id) << i;
#endif
    return bits & ((1u << b->count) - 1);
}

/* The slot of the first entry with a matching tag, or 0. */
ALWAYS_INLINE uint32_t first_match(const bucket *b, unsigned bits)
{
    return b->slots[__builtin_ctz(bits | 1u << (BUCKET_ENTRIES - 1))] & -(uint32_t)(bits != 0);
}

#define NO_SLOT UINT32_MAX

/* Points the index at `top`, and returns the slot that it had. For a full bucket or a false tag. */
static __attribute__((noinline)) uint32_t exchange_slowly(const stack *s, bucket *b, uint64_t id,
                                                          uint32_t top)
{
    for (;; b = bucket_after(s, b)) {
        for (unsigned bits = matches(b, id); bits; bits &= bits - 1) {
            uint32_t *entry = &b->slots[__builtin_ctz(bits)], at = *entry;
            if (s->slots[at].id == id) {
                *entry = top;
                return at;
            }
        }
        if (b->count < BUCKET_ENTRIES) {
            index_add(s, b, id, top);
            return NO_SLOT;
        }
    }
}

/* How many turns of a loop ahead memory is asked for. A slot is known only once its bucket is here.
 */
enum { BUCKETS_AHEAD = 64, SLOTS_AHEAD = 24, LEAVES_AHEAD = 16 };

/* What the passes hand on to each other. What is looked ahead in has spare entries at its end. */
typedef struct {
    bucket *homes[STACK_BATCH + BUCKETS_AHEAD];
    uint8_t tags[STACK_BATCH + BUCKETS_AHEAD];
    uint32_t old_slots[STACK_BATCH + LEAVES_AHEAD];
    uint16_t class_ids[STACK_BATCH + LEAVES_AHEAD];
    double own_before[STACK_BATCH], all_before[STACK_BATCH], all_added; /* bytes of this batch */
    unsigned flags, last_class;
} passes;

/* Fills the new slots, all but their weights. */
ALWAYS_INLINE void write_slots(const stack *s, const stack_uses *batch, passes *p)
{
    slot *fresh = s->slots + s->used;
    uint16_t *class_ids = s->class_ids + s->used;
    const stack shape = *s;
    const request *requests = batch->requests;
    const int64_t *clock_us = batch->clock_us;
    unsigned flags = 0, last_class = 0;
    for (size_t i = 0, count = batch->count; i < count; i++) {
        const request *r = &requests[i];
        unsigned class_id = r->class_id;
        uint64_t id = stack_hash_of(r) & ~UNUSED_ID_BITS;
        p->homes[i] = home_of(&shape, id);
        p->tags[i] = (uint8_t)id;
        if (i < BUCKETS_AHEAD)
            __builtin_prefetch(p->homes[i]);
        fresh[i] = (slot){id, (float)(int64_t)r->size + LEAST_SIZE,
                          (uint32_t)((clock_us[i] - shape.base_us) >> shape.tick_shift)};
        class_ids[i] = (uint16_t)class_id;
        last_class = class_id > last_class ? class_id : last_class;
        flags |= r->flags;
    }
    for (size_t i = batch->count; i < batch->count + BUCKETS_AHEAD; i++) {
        p->homes[i] = s->buckets;
        p->tags[i] = 0;
    }
    p->flags = flags;
    p->last_class = last_class;
}

ALWAYS_INLINE void fetch_slot(const slot *slots, const bucket *b, uint8_t tag)
{
    __builtin_prefetch(&slots[first_match(b, matches(b, tag))]);
}

ALWAYS_INLINE void fetch_leaf(const stack *s, size_t at, unsigned class_id)
{
    __builtin_prefetch(&s->weights[at & ~(size_t)31]);
    __builtin_prefetch(&s->weights[at | 31]);
    __builtin_prefetch(&s->class_ids[at]);
    __builtin_prefetch(&s->trees[at >> s->leaf_bits]);
    __builtin_prefetch(&tree_of(s, class_id)[at >> s->leaf_bits]);
    size_t parent = s->level_start[s->levels > 1] + (at >> s->leaf_bits >> FAN_BITS);
    __builtin_prefetch(&s->trees[parent]);
    __builtin_prefetch(&tree_of(s, class_id)[parent]);
}

/* Points the index at each new slot, and finds each object's size. */
ALWAYS_INLINE void look_up(const stack *s, const stack_uses *batch, stack_outcomes *out, passes *p)
{
    const slot *slots = s->slots;
    const size_t used = s->used, count = batch->count;
    for (size_t i = 0; i < SLOTS_AHEAD; i++)
        fetch_slot(slots, p->homes[i], p->tags[i]);
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(p->homes[i + BUCKETS_AHEAD]);
        fetch_slot(slots, p->homes[i + SLOTS_AHEAD], p->tags[i + SLOTS_AHEAD]);
        bucket *b = p->homes[i];
        uint64_t id = slots[used + i].id;
        unsigned bits = matches(b, id), tagged = bits != 0, filled = b->count;
        uint32_t at = first_match(b, bits) | (tagged - 1);
        if (__builtin_expect((tagged & (slots[at & -tagged].id != id)) |
                                 (filled - tagged == BUCKET_ENTRIES),
                             0)) {
            at = exchange_slowly(s, b, id, (uint32_t)(used + i));
        } else {
            unsigned entry = (unsigned)__builtin_ctz(bits | 1u << filled);
            b->tags[entry] = (uint8_t)id;
            b->slots[entry] = (uint32_t)(used + i);
            b->count = filled + 1 - tagged;
        }
        p->old_slots[found] = at;
        out->reuses[found].index = out->first_uses[i - found] = (uint32_t)i;
        found += at != NO_SLOT;
    }
    out->reuse_count = found;
    out->first_use_count = count - found;
    for (size_t k = 0; k < found; k++) {
        size_t at = p->old_slots[k], i = out->reuses[k].index;
        float *size = &s->slots[used + i].size;
        *size = OBJECT_SIZE(batch->requests[i].flags, *size, slots[at].size);
        p->class_ids[k] = s->class_ids[used + i];
    }
    for (size_t k = found; k < found + LEAVES_AHEAD; k++)
        p->old_slots[k] = p->class_ids[k] = 0;
    for (size_t k = 0; k < LEAVES_AHEAD; k++)
        fetch_leaf(s, p->old_slots[k], p->class_ids[k]);
}

ALWAYS_INLINE void add_to_tree(const stack *s, double *tree, size_t leaf, double weight)
{
    for (unsigned level = 0; level < s->levels; level++, leaf >>= FAN_BITS)
        add_to_earlier(tree + s->level_start[level] + (leaf & -(size_t)FAN), leaf % FAN, weight);
}

/* For `k` up to the lesser of `count` and the number of classes, gives the class of each of those
 * slots at least once. So a batch costs no more with thousands of classes than with hundreds. */
ALWAYS_INLINE size_t class_among(const stack *s, size_t first, size_t count, size_t k)
{
    return count < s->class_count ? s->class_ids[first + k] : k;
}

/* Puts the whole batch on top, a leaf at a time. */
ALWAYS_INLINE void add_weights(const stack *s, const stack_uses *batch, passes *p)
{
    const size_t used = s->used;
    double all = 0;
    for (size_t i = 0; i < batch->count;) {
        size_t leaf = (used + i) >> s->leaf_bits, end = ((leaf + 1) << s->leaf_bits) - used;
        size_t first = i;
        double all_in_trees = all;
        for (end = end < batch->count ? end : batch->count; i < end; i++) {
            float size = batch->sizes[i] = s->weights[used + i] = s->slots[used + i].size;
            stack_class *c = &s->classes[s->class_ids[used + i]];
            p->all_before[i] = all;
            p->own_before[i] = c->added;
            all += size;
            c->added += size;
        }
        add_to_tree(s, s->trees, leaf, all - all_in_trees);
        for (size_t k = 0; k < MIN(end - first, s->class_count); k++) {
            size_t id = class_among(s, used + first, end - first, k);
            stack_class *c = &s->classes[id];
            if (c->added != c->in_trees)
                add_to_tree(s, tree_of(s, id), leaf, c->added - c->in_trees);
            c->in_trees = c->added;
        }
    }
    p->all_added = all;
}

typedef float eight_weights __attribute__((vector_size(32), may_alias));
typedef int32_t eight_masks __attribute__((vector_size(32), may_alias));
typedef float four_weights __attribute__((vector_size(16)));
typedef double two_sums __attribute__((vector_size(16)));

/* The weight between two slots, as far as the first one's leaf goes: of all, and of one class. */
ALWAYS_INLINE two_sums weigh_leaf(const stack *s, size_t at, size_t top, uint16_t class_id)
{
    size_t length = (size_t)1 << s->leaf_bits, first = at & -length;
    const float *weights = s->weights + first;
    const uint16_t *c = s->class_ids + first;
    /* Offsets count up from INT32_MIN, so that one signed comparison tests both ends. */
    typedef uint32_t eight_offsets __attribute__((vector_size(32)));
    eight_offsets offsets =
        (eight_offsets){0, 1, 2, 3, 4, 5, 6, 7} + (uint32_t)(first - at - 1 + 0x80000000u);
    int32_t limit =
        (int32_t)(uint32_t)((top - at - 1 < length ? top - at - 1 : length) + 0x80000000u);
    eight_weights all = {0}, own = {0};
    for (size_t chunk = 0; chunk < length; chunk += 32)
#pragma GCC unroll 4
        for (size_t j = 0; j < 4; j++, offsets += 8, weights += 8, c += 8) {
            eight_masks ids = {c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]};
            eight_masks between = *(const eight_masks *)weights & ((eight_masks)offsets < limit);
            all += (eight_weights)between;
            own += (eight_weights)(between & (ids == class_id));
        }
    eight_weights both = __builtin_shufflevector(all, own, 0, 8, 1, 9, 4, 12, 5, 13) +
                         __builtin_shufflevector(all, own, 2, 10, 3, 11, 6, 14, 7, 15);
    four_weights half = __builtin_shufflevector(both, both, 0, 1, 2, 3) +
                        __builtin_shufflevector(both, both, 4, 5, 6, 7);
    half += __builtin_shufflevector(half, half, 2, 3, 0, 1);
    return (two_sums){half[0], half[1]};
}

/* The weight in the leaves after a slot's, of all and of its class. Takes the slot out of them. */
ALWAYS_INLINE two_sums take_from_trees(const stack *s, size_t at, uint16_t class_id, double weight)
{
    double *all_tree = s->trees, *own_tree = tree_of(s, class_id);
    double all = 0, own = 0;
    size_t node = at >> s->leaf_bits;
    for (unsigned level = 0; level < s->levels; level++, node >>= FAN_BITS) {
        size_t first = s->level_start[level] + (node & -(size_t)FAN), sibling = node % FAN;
        all += all_tree[first + sibling];
        own += own_tree[first + sibling];
        add_to_earlier(all_tree + first, sibling, -weight);
        add_to_earlier(own_tree + first, sibling, -weight);
    }
    return (two_sums){all, own};
}

/* Measures each reuse and empties its old slot. The trees have the whole batch by now, so what came
 * after the reuse is taken off again. */
ALWAYS_INLINE void measure_reuses(const stack *s, stack_outcomes *out, const passes *p,
                                  float tick_s)
{
    const size_t count = out->reuse_count;
    two_sums above[STACK_BATCH];
    for (size_t k = 0; k < count; k++) {
        fetch_leaf(s, p->old_slots[k + LEAVES_AHEAD], p->class_ids[k + LEAVES_AHEAD]);
        size_t at = p->old_slots[k], top = s->used + out->reuses[k].index;
        above[k] = weigh_leaf(s, at, top, p->class_ids[k]);
        s->weights[at] = 0;
    }
    for (size_t k = 0; k < count; k++) {
        size_t at = p->old_slots[k], i = out->reuses[k].index;
        two_sums later = {p->all_added - p->all_before[i],
                          s->classes[p->class_ids[k]].added - p->own_before[i]};
        two_sums after_leaf = take_from_trees(s, at, p->class_ids[k], s->slots[at].size) - later;
        above[k] += after_leaf * (double)((at ^ (s->used + i)) >> s->leaf_bits != 0);
    }
    for (size_t k = 0; k < count; k++) {
        stack_reuse *use = &out->reuses[k];
        size_t top = s->used + use->index;
        const slot old = s->slots[p->old_slots[k]];
        /* To whole bytes, which drops the round-off and the weight of empty objects. */
        two_sums depth = above[k] + old.size + 0x1.8p52 - 0x1.8p52;
        use->expired = false;
        use->distance =
            (reuse_distance){depth[1], depth[0], (float)(s->slots[top].tick - old.tick) * tick_s};
    }
}

static void expire(const stack *s, const stack_uses *batch, stack_outcomes *out, const passes *p,
                   float tick_s)
{
    for (size_t i = 0; s->fetched && i < batch->count; i++)
        s->fetched[s->used + i] = s->slots[s->used + i].tick;
    for (size_t k = 0; k < out->reuse_count; k++) {
        stack_reuse *use = &out->reuses[k];
        const request *r = &batch->requests[use->index];
        use->expired = object_is_idle_too_long(s->settings.idle_expiry_s, use->distance.gap_s);
        if (!s->fetched)
            continue;
        uint32_t *fetched = &s->fetched[s->used + use->index], before = s->fetched[p->old_slots[k]];
        use->expired |= object_is_past_ttl(r->flags, r->ttl_s, (float)(*fetched - before) * tick_s);
        *fetched = use->expired ? *fetched : before;
    }
}

ALWAYS_INLINE void use_batch(stack *whole, const stack_uses *batch, stack_outcomes *out)
{
    passes p;
    write_slots(whole, batch, &p);
    if (p.last_class >= whole->class_room) {
        stack_sweep(whole, p.last_class + 1);
        write_slots(whole, batch, &p);
    }
    if (p.last_class >= whole->class_count)
        whole->class_count = p.last_class + 1;
    if ((p.flags & REQUEST_HONOUR_TTL) && !whole->fetched)
        stack_keep_fetch_times(whole);

    const stack copy = *whole, *s = &copy; /* so that no store can alias its fields */
    float tick_s = (float)((double)(UINT64_C(1) << s->tick_shift) * 1e-6);
    look_up(whole, batch, out, &p);
    add_weights(s, batch, &p);
    measure_reuses(s, out, &p, tick_s);
    if (s->fetched || s->settings.idle_expiry_s > 0)
        expire(whole, batch, out, &p, tick_s);
    for (size_t k = 0; k < MIN(batch->count, s->class_count); k++)
        s->classes[class_among(s, s->used, batch->count, k)] = (stack_class){0};
}

/* The same code and the same order of additions, so the same results. */
WIDE_VECTORS static void use_batch_wide(stack *s, const stack_uses *batch, stack_outcomes *out)
{
    use_batch(s, batch, out);
}

void stack_use(stack *s, const stack_uses *batch, stack_outcomes *out)
{
    assert(batch->count <= STACK_BATCH);
    out->reuse_count = out->first_use_count = 0;
    if (!batch->count)
        return;
    if (!s->used)
        s->base_us = batch->clock_us[0];
    stack_reach(s, batch->clock_us[batch->count - 1]);
    if (s->used + batch->count > s->capacity)
        stack_sweep(s, s->class_count);
    if (s->wide_vectors)
        use_batch_wide(s, batch, out);
    else
        use_batch(s, batch, out);
    s->used += batch->count;
    s->live += out->first_use_count;
}
