#include "core/model/fit/sample.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/object.h"

enum {
    LOOK_AHEAD = 12,
    FAR_AHEAD = 2 * LOOK_AHEAD,
    MOST_AT_ONCE = 128,
    FILTER_RECORDS_A_WORD = 4,
    FIRST_SEGMENT_REQUESTS = 16,
    /* The rate is lowered only while the cache's reach is at least this part of the sample, or this
     * many records. */
    MOST_REACHES = 16,
    AMPLE_REACH = FIT_SAMPLE_RECORDS / MOST_REACHES,
    /* No object has over this many records within one reach, once the sample has been full. */
    MOST_HITS_IN_REACH = 256,
    REACH_BITS = 3,
    REACH_CELLS = 60 << REACH_BITS,
};

#define RATE_ALL 2.0
#define KEPT_SHARE 0.7 /* of a full sample */
#define REACH_QUANTILE 0.999
/* Where fewer reuses than this find their copy again, the hits are taken to be strays. */
#define LEAST_KEPT_SHARE 0.05

fit_sample *fit_sample_new(size_t most_records)
{
    fit_sample *s = mem_array(1, sizeof *s);
    *s = (fit_sample){most_records, RATE_ALL, 1, .segment_requests = FIRST_SEGMENT_REQUESTS};
    /* Pages that are never written take no memory. */
    s->records = mem_resize(NULL, most_records, sizeof *s->records);
    s->objects = mem_resize(NULL, most_records, sizeof *s->objects);
    HASH_REBUILD(&s->numbers, 1024, NULL, NULL);
    s->filter_words = most_records / FILTER_RECORDS_A_WORD + 1;
    s->filter = mem_array(s->filter_words, sizeof *s->filter);
    return s;
}

void fit_sample_free(fit_sample *s)
{
    if (!s)
        return;
    for (size_t i = 0; i < s->segment_count; i++)
        free(s->segments[i].classes);
    HASH_FREE(&s->numbers);
    free(s->filter);
    free(s->records);
    free(s->objects);
    free(s);
}

static inline double chance_of(const fit_sample *s, double size)
{
    return s->rate * (0.5 + 0.5 * size / s->mean_size);
}

static inline bool is_picked(const fit_sample *s, uint64_t id, double size)
{
    return random_fraction(id) < chance_of(s, size);
}

bool fit_sample_is_whole(const fit_sample *s)
{
    return s->rate == RATE_ALL;
}

float fit_sample_weight(const fit_sample *s, const fit_object *o)
{
    double chance = chance_of(s, o->largest);
    return chance < 1 ? (float)(1 / chance) : 1;
}

cache_request fit_sample_request(const fit_sample *s, size_t record)
{
    const fit_record *r = &s->records[record];
    const fit_object *o = &s->objects[r->object];
    return (cache_request){o->id,       r->time_us,
                           r->size,     (uint64_t)r->bytes,
                           r->ttl_s,    fit_sample_weight(s, o),
                           o->class_id, r->flags,
                           r->outcome,  .is_purge = r->is_purge};
}

/* Reuses by their distance, in records or in time. */
typedef struct {
    uint32_t found[REACH_CELLS]; /* those that found a copy */
    /* Of those whose object was last found too: the found, less LEAST_KEPT_SHARE of them all. */
    double surplus[REACH_CELLS];
} reach_histogram;

static inline void count_reuse(reach_histogram *h, double distance, bool found, bool was_found)
{
    unsigned cell = grid_cell(distance, REACH_BITS, REACH_CELLS);
    h->found[cell] += found;
    h->surplus[cell] += was_found ? found - LEAST_KEPT_SHARE : 0;
}

static double reach_of(const reach_histogram *h)
{
    double surplus = 0, most = 0;
    size_t total = 0;
    unsigned end = REACH_CELLS, cell = 0;
    for (unsigned i = 0; i < REACH_CELLS; i++) {
        surplus += h->surplus[i];
        end = surplus > most ? i : end;
        most = fmax(most, surplus);
        total += h->found[i];
    }
    end = surplus < most - 1 ? end + (1 << REACH_BITS) / 2 : REACH_CELLS;
    for (size_t sum = h->found[0]; cell < end && (double)sum < REACH_QUANTILE * (double)total;)
        sum += h->found[++cell];
    return grid_top(cell, REACH_BITS);
}

fit_reach fit_sample_reach(const fit_sample *s)
{
    reach_histogram by_records = {0}, by_time = {0};
    for (const fit_record *r = s->records; r < s->records + s->record_count; r++) {
        if (r + FAR_AHEAD < s->records + s->record_count)
            __builtin_prefetch(r + FAR_AHEAD - r[FAR_AHEAD].back);
        bool found = fit_found_copy(r->outcome);
        if (!r->back || (!found && r->outcome != OUTCOME_MISS))
            continue;
        const fit_record *last = r - r->back;
        count_reuse(&by_records, r->back, found, fit_found_copy(last->outcome));
        count_reuse(&by_time, (double)(r->time_us - last->time_us), found,
                    fit_found_copy(last->outcome));
    }
    return (fit_reach){(size_t)reach_of(&by_records), reach_of(&by_time) / US_PER_S};
}

static inline __attribute__((always_inline)) void append(fit_sample *s, fit_record record)
{
    fit_object *o = &s->objects[record.object];
    record.back = o->last ? (uint32_t)s->record_count + 1 - o->last : 0;
    s->records[s->record_count++] = record;
    o->last = (uint32_t)s->record_count;
    o->last_outcome = record.outcome;
}

/* A hit that closely follows another tells nothing new, and one hot object could fill the sample.
 */
static inline bool is_redundant(const fit_sample *s, const fit_object *o, unsigned outcome)
{
    return (outcome == OUTCOME_HIT) & (o->last_outcome == OUTCOME_HIT) & (o->last != 0) &
           (s->record_count - o->last < s->merged_within);
}

/* Keeps the records from `first` on whose objects the rate picks. */
static void compact(fit_sample *s, size_t first)
{
    uint32_t *numbers = mem_array(s->object_count, sizeof *numbers); /* the new ones, from 1 */
    size_t objects = 0, records = s->record_count, segment = 0;
    for (size_t i = 0; i < s->object_count; i++) {
        fit_object o = s->objects[i];
        if (o.last <= first || !is_picked(s, o.id, o.largest))
            continue;
        o.last = 0;
        s->objects[objects++] = o;
        numbers[i] = (uint32_t)objects;
    }
    s->object_count = objects;
    s->record_count = 0;
    for (size_t i = first; i < records; i++) {
        for (; segment < s->segment_count && s->segments[segment].first_record <= i; segment++)
            s->segments[segment].first_record = (uint32_t)s->record_count;
        if (i + FAR_AHEAD < records) {
            __builtin_prefetch(&numbers[s->records[i + FAR_AHEAD].object]);
            __builtin_prefetch(&s->objects[MAX(1, numbers[s->records[i + LOOK_AHEAD].object]) - 1]);
        }
        fit_record r = s->records[i];
        r.object = numbers[r.object];
        if (r.object-- && !is_redundant(s, &s->objects[r.object], r.outcome))
            append(s, r);
    }
    for (; segment < s->segment_count; segment++)
        s->segments[segment].first_record = (uint32_t)s->record_count;
    free(numbers);
}

/* By the low bits of the id, as the high ones decide what is picked. */
static inline uint64_t *filter_word(const fit_sample *s, uint64_t id)
{
    return &s->filter[random_scale(id << 26, s->filter_words)];
}

static inline uint64_t filter_bit(uint64_t id)
{
    return UINT64_C(1) << (id >> 38 & 63);
}

static void index_objects(fit_sample *s)
{
    size_t slots = MIN(s->numbers.slot_count, 2 * s->most_records);
    HASH_FREE(&s->numbers);
    HASH_REBUILD(&s->numbers, slots, NULL, NULL);
    memset(s->filter, 0, s->filter_words * sizeof *s->filter);
    for (size_t i = 0; i < s->object_count; i++) {
        if (i + LOOK_AHEAD < s->object_count)
            HASH_PREFETCH(&s->numbers, s->objects[i + LOOK_AHEAD].id);
        HASH_AT(&s->numbers, s->objects[i].id)->index = i;
        *filter_word(s, s->objects[i].id) |= filter_bit(s->objects[i].id);
    }
}

static void drop_segments(fit_sample *s, size_t count)
{
    size_t first = count < s->segment_count ? s->segments[count].first_record : s->record_count;
    for (size_t i = 0; i < count; i++)
        free(s->segments[i].classes);
    s->segment_count -= count;
    memmove(s->segments, s->segments + count, s->segment_count * sizeof *s->segments);
    compact(s, first);
}

/* Keeps about `share` of the objects. */
static void lower_rate(fit_sample *s, double share)
{
    if (s->rate == RATE_ALL) {
        double bytes = 0;
        for (size_t i = 0; i < s->object_count; i++)
            bytes += s->objects[i].largest;
        s->mean_size = fmax(1, bytes / (double)s->object_count);
        s->rate = 1.25;
    }
    s->rate *= share;
    compact(s, 0);
}

static void shrink(fit_sample *s, size_t wanted)
{
    while (s->record_count > wanted) {
        size_t reach = fit_sample_reach(s).records, dropped = 0;
        size_t least_reach = MIN(s->most_records / MOST_REACHES, (size_t)AMPLE_REACH);
        s->merged_within = reach / MOST_HITS_IN_REACH;
        while (dropped + 1 < s->segment_count &&
               s->record_count - s->segments[dropped].first_record > wanted)
            dropped++;
        double share = fmax((double)wanted / (double)s->record_count,
                            fmin(1, (double)least_reach / (double)reach) * KEPT_SHARE);
        if (reach < least_reach && dropped)
            drop_segments(s, dropped);
        else
            lower_rate(s, fmin(share, 0.9));
    }
}

void fit_sample_limit(fit_sample *s, size_t most_records)
{
    s->most_records = MIN(s->most_records, most_records);
    if (s->record_count < s->most_records)
        return;
    shrink(s, (size_t)(KEPT_SHARE * (double)s->most_records));
    s->records = mem_resize(s->records, s->most_records, sizeof *s->records);
    s->objects = mem_resize(s->objects, s->most_records, sizeof *s->objects);
    index_objects(s);
}

void fit_sample_finish(fit_sample *s, size_t most_records)
{
    double count = (double)s->record_count, reach = (double)fit_sample_reach(s).records + 1;
    double ample = fmax(FIT_SAMPLE_RECORDS / count, AMPLE_REACH / reach);
    double needed = fmax(0.9 * (double)most_records / count, AMPLE_REACH / reach / 2);
    s->merged_within = (size_t)reach / MOST_HITS_IN_REACH;
    if (ample < KEPT_SHARE || (s->record_count > most_records && needed < 1))
        lower_rate(s, fmin(ample, needed));
    shrink(s, most_records);
}

void fit_sample_drop_before(fit_sample *s, int64_t time_us)
{
    drop_segments(s, BISECT(i, 0, s->segment_count, s->segments[i].from_us >= time_us));
    index_objects(s);
}

fit_sample *fit_sample_smaller(const fit_sample *s, size_t most_records)
{
    fit_sample *copy = mem_copy(s, 1, sizeof *s);
    copy->most_records = most_records;
    copy->records = mem_copy(s->records, s->record_count, sizeof *s->records);
    copy->objects = mem_copy(s->objects, s->object_count, sizeof *s->objects);
    copy->numbers = (index_table){0};
    copy->filter = NULL;
    for (fit_segment *g = copy->segments; g < copy->segments + copy->segment_count; g++)
        g->classes = mem_copy(g->classes, g->class_count, sizeof *g->classes);
    shrink(copy, most_records);
    return copy;
}

static fit_tally *tally_of(fit_segment *g, size_t class_id)
{
    while (g->class_count <= class_id)
        (void)MEM_PUSH(g->classes, g->class_count);
    return &g->classes[class_id];
}

static void join_segments(fit_sample *s)
{
    for (size_t i = 0; i < s->segment_count / 2; i++) {
        fit_segment sum = s->segments[2 * i], later = s->segments[2 * i + 1];
        sum.requests += later.requests;
        for (size_t id = 0; id < later.class_count; id++)
            for (size_t o = 0; o < OUTCOME_COUNT; o++)
                volume_add(&tally_of(&sum, id)->by_outcome[o], later.classes[id].by_outcome[o], 1);
        free(later.classes);
        s->segments[i] = sum;
    }
    s->segment_count /= 2;
    s->segment_requests *= 2;
}

static inline void count_request(fit_sample *s, const cache_request *r)
{
    if (!s->segment_count || s->segments[s->segment_count - 1].requests >= s->segment_requests) {
        if (s->segment_count == FIT_SAMPLE_SEGMENTS)
            join_segments(s);
        s->segments[s->segment_count++] = (fit_segment){r->time_us, (uint32_t)s->record_count};
    }
    fit_segment *g = &s->segments[s->segment_count - 1];
    g->requests++;
    volume_add(&tally_of(g, r->class_id)->by_outcome[r->outcome],
               (volume){1, (double)(int64_t)r->bytes}, 1);
    s->class_count = MAX(s->class_count, g->class_count);
    s->until_us = r->time_us;
}

static void add_purge(fit_sample *s, const cache_request *r)
{
    for (size_t id = 0; id < s->class_count; id++) {
        fit_sample_limit(s, s->most_records);
        const index_slot *slot = HASH_FIND(&s->numbers, cache_purged_id(r, id));
        if (slot)
            append(s, (fit_record){s->until_us, .object = (uint32_t)slot->index, .is_purge = true});
    }
}

static inline void add_request(fit_sample *s, const cache_request *r)
{
    bool picked = is_picked(s, r->key, (float)(int64_t)r->size);
    index_slot *slot = HASH_FIND(&s->numbers, r->key);
    if (!slot && !picked)
        return;
    if (!slot) {
        slot = HASH_AT(&s->numbers, r->key);
        slot->index = s->object_count++;
        *filter_word(s, r->key) |= filter_bit(r->key);
        s->objects[slot->index] = (fit_object){r->key, .class_id = r->class_id};
    }
    fit_object *o = &s->objects[slot->index];
    o->size = OBJECT_SIZE(r->flags, r->size, o->size);
    o->largest = fmaxf(o->largest, (float)(int64_t)o->size);
    if (!is_redundant(s, o, r->outcome))
        append(s, (fit_record){r->time_us, o->size, (float)(int64_t)r->bytes, r->ttl_s,
                               (uint32_t)slot->index, 0, r->flags, r->outcome});
}

/* A quick test that passes all that add_request() would keep. Its loops have no branch, so
 * that what they and add_request() read is fetched from memory together. */
static void find_wanted(const fit_sample *s, const cache_request *requests, size_t count,
                        bool *wanted)
{
    uint64_t listed[MOST_AT_ONCE] = {0};
    size_t listed_count = 0;
    double least = 0.501 * s->rate, per_byte = least / s->mean_size;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(filter_word(s, requests[i].key));
    for (size_t i = 0; i < count; i++) {
        uint64_t id = requests[i].key, *word = filter_word(s, id);
        bool passes = random_fraction(id) < least + per_byte * (double)(int64_t)requests[i].size;
        *word |= filter_bit(id) & -(uint64_t)passes;
        wanted[i] = *word & filter_bit(id);
        listed[listed_count] = id;
        listed_count += wanted[i];
    }
    for (size_t k = 0; k < listed_count; k++)
        HASH_PREFETCH(&s->numbers, listed[k]);
    for (size_t k = 0; k < listed_count; k++) {
        const index_slot *home = &s->numbers.slots[hash_home(&s->numbers.untyped, listed[k])];
        __builtin_prefetch(&s->objects[home->index & -(size_t)(home->key == listed[k])]);
    }
}

void fit_sample_add(fit_sample *s, const cache_request *requests, size_t count)
{
    for (size_t first = 0; first < count; first += MOST_AT_ONCE) {
        const cache_request *r = requests + first;
        size_t length = MIN((size_t)MOST_AT_ONCE, count - first);
        bool wanted[MOST_AT_ONCE];
        find_wanted(s, r, length, wanted);
        for (size_t i = 0; i < length; i++, r++) {
            if (r->is_purge) {
                add_purge(s, r);
                continue;
            }
            if (s->record_count == s->most_records)
                fit_sample_limit(s, s->most_records);
            count_request(s, r);
            if (wanted[i])
                add_request(s, r);
        }
    }
}
