/* The stack's hot path: one use. */
#include "core/profile/stack_parts.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "core/base/mem.h"
#include "core/base/random.h"

stack *stack_new(const stack_settings *settings)
{
    stack *s = mem_array(1, sizeof *s);
    *s = (stack){.settings = *settings, .tick_shift = FIRST_TICK_SHIFT, .gain = 1};
#ifdef __x86_64__
    s->wide_vectors = __builtin_cpu_supports("avx2");
#endif
    stack_sweep(s, 0);
    return s;
}

void stack_free(stack *s)
{
    if (!s)
        return;
    free(s->slots);
    free(s->weights);
    free(s->class_ids);
    free(s->fetched);
    free(s->buckets);
    free(s->trees);
    free(s->classes);
    free(s);
}

bool stack_is_exact(const stack *s)
{
    return !s->thinned;
}

size_t stack_class_count(const stack *s)
{
    return s->class_count;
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

/* The index's entry for an id, or NULL. `*b` starts as its home, and ends where it would go. */
ALWAYS_INLINE uint32_t *find(const stack *s, bucket **b, uint64_t id)
{
    for (;; *b = bucket_after(s, *b)) {
        for (unsigned bits = matches(*b, id); bits; bits &= bits - 1) {
            uint32_t *entry = &(*b)->slots[__builtin_ctz(bits)];
            if (__builtin_expect((s->slots[*entry].id & ~ECHO_BITS) == id, 1))
                return entry;
        }
        if (__builtin_expect((*b)->count < BUCKET_ENTRIES, 1))
            return NULL;
    }
}

typedef float eight_weights __attribute__((vector_size(32), may_alias));
typedef int32_t eight_masks __attribute__((vector_size(32), may_alias));

ALWAYS_INLINE double sum_of_eight(const eight_weights *w)
{
    typedef float four_weights __attribute__((vector_size(16)));
    four_weights half =
        __builtin_shufflevector(*w, *w, 0, 1, 2, 3) + __builtin_shufflevector(*w, *w, 4, 5, 6, 7);
    half += __builtin_shufflevector(half, half, 2, 3, 0, 1);
    return half[0] + half[1];
}

/* Measures what lies above the slot, and empties it. */
ALWAYS_INLINE void take_out(const stack *s, size_t at, uint16_t class_id, stack_entry *use)
{
    size_t leaf = at >> s->leaf_bits, first = leaf << s->leaf_bits;
    eight_weights shared = {0}, own = {0};
    eight_masks ahead = (eight_masks){0, 1, 2, 3, 4, 5, 6, 7} - (int32_t)(at - first);
    for (size_t i = first; i < first + ((size_t)1 << s->leaf_bits); i += 8, ahead += 8) {
        const uint16_t *c = &s->class_ids[i];
        eight_masks ids = {c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]};
        eight_masks later = *(const eight_masks *)&s->weights[i] & (ahead > 0);
        shared += (eight_weights)later;
        own += (eight_weights)(later & (ids == class_id));
    }
    double *all_tree = s->trees, *own_tree = tree_of(s, class_id), weight = s->weights[at];
    four_sums all_above = {0}, own_above = {0};
    for (unsigned level = 0; level < s->levels; level++, leaf >>= FAN_BITS) {
        size_t start = s->level_start[level];
        add_later_siblings(&all_above, all_tree + start, leaf);
        add_later_siblings(&own_above, own_tree + start, leaf);
        all_tree[start + leaf] -= weight;
        own_tree[start + leaf] -= weight;
    }
    s->weights[at] = 0;
    /* To whole bytes, which drops the round-off and the weight of empty objects. */
    double size = s->slots[at].size + 0.5;
    use->shared_bytes = (double)(int64_t)(size + sum_of_eight(&shared) + sum_of(&all_above));
    use->own_bytes = (double)(int64_t)(size + sum_of_eight(&own) + sum_of(&own_above));
}

ALWAYS_INLINE void put_on_top(const stack *s, size_t at, slot object, uint16_t class_id)
{
    s->slots[at] = object;
    s->weights[at] = object.size;
    s->class_ids[at] = class_id;
    double *all_tree = s->trees, *own_tree = tree_of(s, class_id);
    size_t node = at >> s->leaf_bits;
    for (unsigned level = 0; level < s->levels; level++, node >>= FAN_BITS) {
        all_tree[s->level_start[level] + node] += object.size;
        own_tree[s->level_start[level] + node] += object.size;
    }
}

/* An echo is kept as the top bits of the float that is one more: 8 steps an octave. */
enum { FLOAT_ONE = 127 << 23, ECHO_DROPPED_BITS = 20 };

ALWAYS_INLINE float echo_of(uint64_t id)
{
    uint32_t bits = FLOAT_ONE + ((uint32_t)(uint8_t)(id >> ECHO_SHIFT) << ECHO_DROPPED_BITS);
    float more;
    memcpy(&more, &bits, sizeof more);
    return more - 1;
}

/* Rounds up or down by `noise`, so that small additions are not lost. */
ALWAYS_INLINE uint64_t echo_bits(float echo, size_t noise)
{
    float more = echo + 1;
    uint32_t bits;
    memcpy(&bits, &more, sizeof bits);
    bits += (uint32_t)noise * 0x9e3779b9u >> (32 - ECHO_DROPPED_BITS);
    uint64_t steps = (bits - FLOAT_ONE) >> ECHO_DROPPED_BITS;
    return (steps < UINT8_MAX ? steps : UINT8_MAX) << ECHO_SHIFT;
}

ALWAYS_INLINE void use_one(const stack *s, size_t top, uint64_t id, float tick_s, stack_entry *use)
{
    const request *r = use->request;
    stack_class *c = &s->classes[r->class_id];
    uint32_t tick = (uint32_t)((use->clock_us - s->base_us) >> s->tick_shift), fetched = tick;
    float size = (float)(int64_t)r->size;
    size = size > LEAST_SIZE ? size : LEAST_SIZE;
    bucket *b = home_of(s, id);
    uint32_t *entry = find(s, &b, id);
    if (entry) {
        size_t at = *entry;
        const slot *old = &s->slots[at];
        float at_least = r->flags & REQUEST_SIZE_KNOWN ? 0 : old->size;
        size = size > at_least ? size : at_least;
        use->stands_for = s->weights[at] / old->size;
        use->gap_s = (float)(tick - old->tick) * tick_s;
        bool expired = s->settings.idle_expiry_s > 0 && use->gap_s > s->settings.idle_expiry_s;
        if (s->fetched) {
            expired |= (r->flags & REQUEST_HONOUR_TTL) &&
                       (float)(tick - s->fetched[at]) * tick_s >= (float)r->ttl_s;
            fetched = expired ? tick : s->fetched[at];
        }
        use->verdict = expired ? STACK_EXPIRED : STACK_REUSE;
        use->echo = echo_of(old->id);
        id |= echo_bits(use->echo + (use->stands_for - 1), top);
        take_out(s, at, r->class_id, use);
        *entry = (uint32_t)top;
        c->objects += 1 - use->stands_for;
    } else {
        float p = chance_of(c->floor, size);
        use->verdict = lot_of(id) < p ? STACK_COLD : STACK_UNKNOWN;
        use->stands_for = 1 / p;
        index_add(s, b, id, top);
        c->objects++;
    }
    c->requests++;
    c->bytes += (double)(int64_t)r->bytes;
    use->size = size;
    put_on_top(s, top, (slot){id, size, tick}, r->class_id);
    if (s->fetched)
        s->fetched[top] = fetched;
}

/* Asks for the memory that a reuse will read. Without a match it asks for what is at hand, which
 * costs less than a branch that cannot be predicted. */
ALWAYS_INLINE void prefetch_slot(const stack *s, uint64_t id, uint16_t class_id)
{
    const bucket *b = home_of(s, id);
    unsigned bits = matches(b, id);
    size_t at = b->slots[__builtin_ctz(bits | 1u << (BUCKET_ENTRIES - 1))] & -(uint32_t)(bits != 0);
    size_t leaf = at >> s->leaf_bits;
    __builtin_prefetch(&s->slots[at]);
    __builtin_prefetch(&s->weights[at & ~(size_t)31]);
    __builtin_prefetch(&s->weights[at | 31]);
    __builtin_prefetch(&s->class_ids[at]);
    __builtin_prefetch(&s->trees[leaf]);
    __builtin_prefetch(&tree_of(s, class_id)[leaf]);
}

ALWAYS_INLINE void use_all(const stack *shared, stack_entry *uses, const uint64_t *ids,
                           size_t count)
{
    enum { AHEAD = 6 };
    const stack copy = *shared, *s = &copy; /* so that no store can alias its fields */
    float tick_s = (float)((double)(UINT64_C(1) << s->tick_shift) * 1e-6);
    for (size_t i = 0; i < count + AHEAD; i++) {
        if (i < count)
            prefetch_slot(s, ids[i], uses[i].request->class_id);
        if (i >= AHEAD)
            use_one(s, s->used + i - AHEAD, ids[i - AHEAD], tick_s, &uses[i - AHEAD]);
    }
}

/* The same code and the same order of additions, so the same results. */
#ifdef __x86_64__
__attribute__((target("avx2")))
#endif
static void
use_all_wide(const stack *s, stack_entry *uses, const uint64_t *ids, size_t count)
{
    use_all(s, uses, ids, count);
}

void stack_use(stack *s, stack_entry *uses, size_t count)
{
    assert(count <= STACK_BATCH);
    if (!count)
        return;
    uint64_t ids[STACK_BATCH];
    size_t class_count = s->class_count;
    unsigned flags = 0;
    for (size_t i = 0; i < count; i++) {
        const request *r = uses[i].request;
        ids[i] = random_mix(r->key + r->class_id * 0x9e3779b97f4a7c15u) & ~ECHO_BITS;
        __builtin_prefetch(home_of(s, ids[i]));
        class_count = r->class_id < class_count ? class_count : r->class_id + 1u;
        flags |= r->flags;
    }
    if (!s->used)
        s->base_us = s->floors_since_us = uses[0].clock_us;
    stack_reach(s, uses[count - 1].clock_us);
    if ((flags & REQUEST_HONOUR_TTL) && !s->fetched)
        stack_keep_fetch_times(s);
    if (s->used + count > s->capacity || class_count > s->class_room)
        stack_sweep(s, class_count);
    s->class_count = class_count;
    if (s->wide_vectors)
        use_all_wide(s, uses, ids, count);
    else
        use_all(s, uses, ids, count);
    s->used += count;
}
