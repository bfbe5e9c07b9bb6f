/* The stack in a saved state: its clock, its classes, and its objects from the oldest on. The index
 * and the trees are built again. */
#include "core/model/lru/stack_internal.h"

#include <endian.h>
#include <float.h>
#include <math.h>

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

static void put_chance(record_writer *out, chance c)
{
    record_put_real(out, c.base);
    record_put_real(out, c.per_byte);
}

static chance get_chance(record_reader *in)
{
    float base = (float)record_get_real(in, 1), per_byte = (float)record_get_real(in, 1);
    in->failed |= base <= 0;
    return (chance){base, per_byte};
}

void stack_save(const stack *s, record_writer *out)
{
    record_put_whole(out, (uint64_t)s->base_us);
    record_put_whole(out, s->tick_shift);
    record_put_whole(out, (uint64_t)s->floors_since_us);
    record_put_real(out, s->gain);
    record_put_whole(out, s->thinned);
    record_put_whole(out, s->fetched != NULL);
    record_put_whole(out, s->class_count);
    for (const stack_class *c = s->classes; c < s->classes + s->class_count; c++) {
        record_put_real(out, c->requests);
        record_put_real(out, c->bytes);
        put_chance(out, c->floor);
        put_chance(out, c->floor_lately);
    }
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
        class_id >= s->class_count || object.tick < s->now_tick ||
        object.tick > (clock_us - s->base_us) >> s->tick_shift)
        return false;
    s->now_tick = object.tick;
    s->slots[s->used] = object;
    s->weights[s->used] = weight;
    s->class_ids[s->used] = class_id;
    if (s->fetched)
        s->fetched[s->used] = le32toh(stored->fetched);
    s->classes[class_id].objects += weight / object.size;
    s->used++;
    return true;
}

void stack_load(stack *s, record_reader *in, size_t class_count, int64_t clock_us)
{
    s->base_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
    s->tick_shift = (unsigned)record_get_whole(in, 32);
    s->floors_since_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
    s->gain = fmax(0.25, record_get_real(in, 4));
    s->thinned = record_get_whole(in, 1);
    if (record_get_whole(in, 1))
        stack_keep_fetch_times(s);
    class_count = record_get_whole(in, class_count);
    stack_set_class_room(s, class_count);
    s->class_count = class_count;
    for (stack_class *c = s->classes; c < s->classes + class_count; c++) {
        c->requests = record_get_real(in, DBL_MAX);
        c->bytes = record_get_real(in, DBL_MAX);
        c->floor = get_chance(in);
        c->floor_lately = get_chance(in);
    }
    size_t most = stack_most_capacity(s);
    for (size_t count; (count = record_get_whole(in, CHUNK));) {
        stored_slot chunk[CHUNK];
        record_get(in, chunk, count * sizeof *chunk);
        /* It passes `most` only if it was saved with more memory. The sweep below then thins it. */
        if (s->used + count >= s->capacity)
            stack_set_capacity(s, s->settings.memory_bytes && s->capacity < most ? most
                                                                                 : 2 * s->capacity);
        for (size_t i = 0; i < count && !in->failed; i++)
            in->failed = !load_slot(s, &chunk[i], clock_us);
    }
    stack_rebuild(s);
    if (s->capacity > most)
        stack_sweep(s, class_count);
}
