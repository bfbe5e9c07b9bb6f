/* The stack in a saved state: its clock, and its objects from the oldest on. The index
 * and the trees are built again. */
#include "core/model/lru/stack_internal.h"

#include <endian.h>

typedef struct {
    uint64_t id;
    uint32_t size, weight; /* the bits of floats */
    uint32_t tick, fetched;
    uint16_t class_id;
} __attribute__((packed)) stored_slot;

enum { CHUNK = 512 };

static uint32_t float_out(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return htole32(bits);
}

static float float_in(uint32_t stored)
{
    uint32_t bits = le32toh(stored);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

void stack_save(const stack *s, record_writer *out)
{
    record_put_whole(out, (uint64_t)s->base_us);
    record_put_whole(out, s->tick_shift);
    record_put_whole(out, s->fetched != NULL);
    record_put_whole(out, s->class_count);
    /* Chunks, each after its count, down to an empty one. */
    for (size_t i = 0, count = 1; count;) {
        stored_slot chunk[CHUNK];
        for (count = 0; i < s->used && count < CHUNK; i++)
            if (s->weights[i] > 0)
                chunk[count++] = (stored_slot){htole64(s->slots[i].id),
                                               float_out(s->slots[i].size),
                                               float_out(s->weights[i]),
                                               htole32(s->slots[i].tick),
                                               htole32(s->fetched ? s->fetched[i] : 0),
                                               htole16(s->class_ids[i])};
        record_put_whole(out, count);
        record_put(out, chunk, count * sizeof *chunk);
    }
}

static bool load_slot(stack *s, const stored_slot *stored, int64_t clock_us)
{
    slot object = {le64toh(stored->id), float_in(stored->size), le32toh(stored->tick)};
    float weight = float_in(stored->weight);
    uint16_t class_id = le16toh(stored->class_id);
    if (!(object.size >= LEAST_SIZE && weight >= object.size && weight < 0x1p62f) ||
        (weight > object.size && !s->is_sample) || class_id >= s->class_count ||
        object.tick < s->now_tick || object.tick > (clock_us - s->base_us) >> s->tick_shift)
        return false;
    s->now_tick = object.tick;
    s->slots[s->used] = object;
    s->weights[s->used] = weight;
    s->class_ids[s->used] = class_id;
    if (s->fetched)
        s->fetched[s->used] = le32toh(stored->fetched);
    s->used++;
    return true;
}

static void skip_words(record_reader *in, size_t count)
{
    while (count--)
        record_get_whole(in, UINT64_MAX);
}

void stack_load(stack *s, record_reader *in, uint32_t version, size_t class_count, int64_t clock_us)
{
    /* What version 1 says of how it sampled. The objects' own weights say enough. */
    enum { SAMPLING_WORDS = 2, SAMPLING_WORDS_A_CLASS = 6 };
    s->base_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
    s->tick_shift = (unsigned)record_get_whole(in, 32);
    skip_words(in, version == 1 ? SAMPLING_WORDS : 0);
    s->is_sample = version == 1 && record_get_whole(in, 1);
    if (record_get_whole(in, 1))
        stack_keep_fetch_times(s);
    class_count = record_get_whole(in, class_count);
    stack_set_class_room(s, class_count);
    s->class_count = class_count;
    skip_words(in, version == 1 ? SAMPLING_WORDS_A_CLASS * class_count : 0);
    for (size_t count; (count = record_get_whole(in, CHUNK));) {
        stored_slot chunk[CHUNK];
        record_get(in, chunk, count * sizeof *chunk);
        /* It passes its limit only if it was saved with more memory, and is then full. */
        if (s->used + count > s->capacity)
            stack_set_capacity(s, s->settings.memory_bytes && s->capacity < s->most_capacity
                                      ? s->most_capacity
                                      : 2 * s->capacity);
        for (size_t i = 0; i < count && !in->failed; i++)
            in->failed = !load_slot(s, &chunk[i], clock_us);
    }
    s->is_sample &= s->used > 0;
    stack_rebuild(s);
}
