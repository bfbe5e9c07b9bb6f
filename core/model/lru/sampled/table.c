#include "core/model/lru/sampled/table.h"

#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/stream/object.h"

enum {
    LOOK_AHEAD = 32, /* requests, in asking for the bucket after a full one */
    SWEPT_BUCKETS = 128,
};

unsigned table_ways_for_plain(const table_bucket *b, table_id id)
{
    unsigned ways = 0;
    for (unsigned way = 0; way < TABLE_WAYS; way++)
        ways |= (unsigned)(((b->low[way] == (uint32_t)id) & (b->high[way] == id >> 32)) |
                           (b->low[way] == 0))
                << way;
    return ways;
}

inline __attribute__((always_inline)) unsigned table_ways_for(const table_bucket *b, table_id id)
{
#ifdef __SSE2__
    __m128i low = _mm_load_si128((const void *)b->low),
            high = _mm_load_si128((const void *)b->high);
    __m128i both = _mm_cvtsi64_si128((int64_t)id);
    __m128i same = _mm_cmpeq_epi32(low, _mm_shuffle_epi32(both, 0)) &
                   _mm_cmpeq_epi32(high, _mm_shuffle_epi32(both, 0x55));
    return (unsigned)_mm_movemask_ps((__m128)(same | _mm_cmpeq_epi32(low, _mm_setzero_si128())));
#else
    return table_ways_for_plain(b, id);
#endif
}

static inline size_t home_of(const object_table *t, table_id id)
{
    return random_scale(id, t->bucket_count);
}

static inline size_t bucket_after(const object_table *t, size_t at)
{
    return at + 1 == t->bucket_count ? 0 : at + 1;
}

/* Moves `at` from the id's home to the bucket that has it or has room for it, and returns the way.
 */
static inline size_t find(const object_table *t, size_t *at, table_id id)
{
    unsigned ways;
    while (__builtin_expect(!(ways = table_ways_for(&t->buckets[*at], id)), 0))
        *at = bucket_after(t, *at);
    return (unsigned)__builtin_ctz(ways);
}

static inline void write_object(table_bucket *b, size_t way, table_object object)
{
    b->low[way] = (uint32_t)object.id;
    b->high[way] = (uint32_t)(object.id >> 32);
    b->sizes[way] = object.size;
    b->stamps[way] = object.stamp;
}

/* Returns its slot. */
static inline size_t put(object_table *t, table_object object)
{
    size_t at = home_of(t, object.id), way = find(t, &at, object.id);
    t->count += !t->buckets[at].low[way];
    write_object(&t->buckets[at], way, object);
    return at * TABLE_WAYS + way;
}

void table_prefetch(const object_table *t, table_id id)
{
    __builtin_prefetch(&t->buckets[home_of(t, id)]);
}

void table_put(object_table *t, table_object object, const int64_t times_us[TABLE_TIMES])
{
    size_t slot = put(t, object);
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        if (t->times_us[kind])
            t->times_us[kind][slot] = times_us[kind];
}

static void read_times(const object_table *t, size_t slot, int64_t times_us[TABLE_TIMES])
{
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        times_us[kind] = t->times_us[kind] ? t->times_us[kind][slot] : 0;
}

void table_resize(object_table *t, size_t bucket_count)
{
    object_table old = *t;
    *t = (object_table){mem_pages(bucket_count, sizeof *t->buckets), bucket_count};
    memset(t->buckets, 0, bucket_count * sizeof *t->buckets);
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        if (old.times_us[kind])
            t->times_us[kind] = mem_array(bucket_count * TABLE_WAYS, sizeof(int64_t));
    for (size_t slot = 0; slot < old.bucket_count * TABLE_WAYS; slot++) {
        int64_t times_us[TABLE_TIMES];
        read_times(&old, slot, times_us);
        if (table_object_at(&old, slot).id)
            table_put(t, table_object_at(&old, slot), times_us);
    }
    table_free(&old);
}

void table_free(object_table *t)
{
    MEM_FREE(t->buckets, t->times_us[TABLE_USED], t->times_us[TABLE_FETCHED]);
}

/* Sizes are not negative, so the bits of two floats compare as the floats do. With integers the
 * compiler uses no branch, which would be mispredicted. */
static inline float object_size(unsigned flags, float logged, float earlier)
{
    uint32_t logged_bits, earlier_bits;
    memcpy(&logged_bits, &logged, sizeof logged);
    memcpy(&earlier_bits, &earlier, sizeof earlier);
    earlier_bits &= (flags & REQUEST_SIZE_KNOWN) - 1;
    logged_bits = OBJECT_SIZE(0, logged_bits, earlier_bits);
    memcpy(&logged, &logged_bits, sizeof logged);
    return logged;
}

void table_use(object_table *whole, const stack_uses *uses, uint32_t first_position,
               table_lookups *out)
{
    const object_table copy = *whole, *t = &copy; /* so that no store can alias its fields */
    const request *requests = uses->requests;
    const size_t count = uses->count;
    float *sizes = uses->sizes;
    size_t homes[TABLE_BATCH + LOOK_AHEAD], found = 0;
    for (size_t i = 0; i < count; i++) {
        const request *r = &requests[i];
        out->ids[i] = table_id_of(stack_hash_of(r), r->class_id);
        out->class_ids[i] = r->class_id;
        homes[i] = home_of(t, out->ids[i]);
        __builtin_prefetch(&t->buckets[homes[i]], 0, 0);
    }
    memset(homes + count, 0, LOOK_AHEAD * sizeof *homes);
    for (size_t i = 0; i < count; i++) {
        const table_bucket *ahead = &t->buckets[homes[i + LOOK_AHEAD]];
        __builtin_prefetch(ahead + (ahead->low[TABLE_WAYS - 1] != 0));
        table_id id = out->ids[i];
        size_t at = homes[i], way = find(t, &at, id);
        table_bucket *b = &t->buckets[at];
        out->slots[i] = at * TABLE_WAYS + way;
        out->found[found] = out->missed[i - found] = (uint16_t)i;
        found += b->low[way] != 0;
        float earlier_size = out->earlier_sizes[i] = b->sizes[way];
        uint32_t stamp = out->earlier_stamps[i] = b->stamps[way];
        sizes[i] = object_size(requests[i].flags, (float)(int64_t)requests[i].size, earlier_size);
        stamp = (stamp & ~TABLE_POSITION_MASK) | (first_position + (uint32_t)i);
        write_object(b, way, (table_object){id, sizes[i], stamp});
    }
    out->found_count = found;
    out->missed_count = count - found;
    whole->count += count - found;
}

/* Objects that have been taken out of consecutive buckets. */
typedef struct {
    table_object objects[SWEPT_BUCKETS * TABLE_WAYS];
    int64_t times_us[SWEPT_BUCKETS * TABLE_WAYS][TABLE_TIMES];
    size_t count;
} swept_objects;

static inline void empty_bucket(const object_table *t, size_t at, swept_objects *out,
                                bool has_times)
{
    size_t count = out->count;
#pragma GCC unroll TABLE_WAYS
    for (size_t way = 0; way < TABLE_WAYS; way++) {
        table_object object = out->objects[count] = table_object_at(t, at * TABLE_WAYS + way);
        if (has_times)
            read_times(t, at * TABLE_WAYS + way, out->times_us[count]);
        count += object.id != 0;
    }
    out->count = count;
    t->buckets[at] = (table_bucket){0};
}

/* It starts after a bucket with room, which no object has passed. So each object is put back at or
 * before the bucket that it was taken from. */
void table_sweep(object_table *whole, table_filter *filter, void *context)
{
    object_table copy = *whole, *t = &copy;
    bool has_times = t->times_us[TABLE_USED] || t->times_us[TABLE_FETCHED];
    size_t at = 0;
    while (t->buckets[at].low[TABLE_WAYS - 1])
        at++;
    t->count = 0;
    for (size_t left = t->bucket_count; left;) {
        swept_objects taken;
        uint16_t staying[SWEPT_BUCKETS * TABLE_WAYS];
        taken.count = 0;
        for (size_t i = 0; i < SWEPT_BUCKETS && left; i++, left--) {
            at = bucket_after(t, at);
            __builtin_prefetch(&t->buckets[MIN(at + SWEPT_BUCKETS, t->bucket_count - 1)]);
            empty_bucket(t, at, &taken, has_times);
        }
        for (size_t k = 0, count = filter(context, taken.objects, taken.count, staying); k < count;
             k++)
            if (has_times)
                table_put(t, taken.objects[staying[k]], taken.times_us[staying[k]]);
            else
                put(t, taken.objects[staying[k]]);
    }
    whole->count = t->count;
}
