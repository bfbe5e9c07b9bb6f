/* An open span of popularity, as a section of a profiler's saved state. */
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/popularity/span.h"
#include "core/model/popularity/state.h"

#define MOST_OBJECTS (UINT64_C(1) << 30)
#define MOST_COUNT (UINT64_C(1) << 53)
#define MOST_REAL 1e36
#define LATEST_US (UINT64_C(1) << 61)

static void put_object(record_writer *out, const tracked_object *o)
{
    record_put_whole(out, o->requests);
    record_put_whole(out, o->key);
    record_put_whole(out, o->size);
    record_put_whole(out, o->last);
    record_put_whole(out, o->first);
    record_put_whole(out, o->unpinned_requests);
    record_put_whole(out, popularity_reuse_key(0, o->first_s, o->first_gap));
    record_put_real(out, o->bytes);
    record_put_real(out, o->ages);
    record_put_real(out, o->base_score);
}

/* Objects go in the order of their stack, and are numbered anew in the order that they go. */
static void put_class(record_writer *out, const popularity *p, const tracked_class *c,
                      uint32_t *numbers, uint32_t *count)
{
    record_put_whole(out, (uint64_t)c->total.requests);
    record_put_real(out, c->total.bytes);
    record_put_real(out, c->rate);
    for (size_t i = 0; c->load && i < POPULARITY_LOAD_STEPS; i++)
        record_put_whole(out, (uint64_t)c->load[i]);
    for (uint32_t place = 1; place <= c->last_place; place++) {
        if (c->owners[place]) {
            numbers[c->owners[place]] = ++*count;
            put_object(out, &p->objects[c->owners[place]]);
        }
    }
    record_put_whole(out, 0);
}

void popularity_save(const void *model, record_writer *out)
{
    const popularity *p = model;
    const uint64_t wholes[] = {p->capacity,   p->slot_count,    p->swept,
                               p->random,     p->requests,      p->from_us,
                               p->elapsed_us, p->from_clock_us, p->load_step_s};
    for (size_t i = 0; i < COUNT_OF(wholes); i++)
        record_put_whole(out, wholes[i]);
    record_put_real(out, p->reuse_floor);
    record_put_real(out, p->threshold);

    AUTO_FREE uint32_t *numbers = mem_array(p->object_count, sizeof *numbers);
    uint32_t count = 0;
    record_put_whole(out, p->class_count);
    for (size_t i = 0; i < p->class_count; i++)
        put_class(out, p, &p->classes[i], numbers, &count);
    record_put_whole(out, p->reuses.count);
    HASH_EACH (reuse, &p->reuses) {
        record_put_whole(out, (uint64_t)numbers[reuse->key >> 24] << 24 | (reuse->key & 0xffffff));
        record_put_real(out, reuse->value);
    }
}

static uint64_t get_reuse_key(record_reader *in, uint64_t most_owner)
{
    uint64_t key = record_get_whole(in, popularity_reuse_key(most_owner, UINT16_MAX, UINT8_MAX));
    in->failed |= (uint16_t)(key >> 8) >= GRID_S_CELLS || (uint8_t)key >= POPULARITY_GAP_CELLS;
    return key;
}

static void get_object(record_reader *in, uint64_t class_requests, tracked_object *o)
{
    o->key = record_get_whole(in, UINT64_MAX);
    o->size = record_get_whole(in, UINT64_C(1) << 50);
    o->last = record_get_whole(in, class_requests);
    o->first = record_get_whole(in, o->last);
    o->unpinned_requests = record_get_whole(in, o->requests);
    uint64_t first_reuse = get_reuse_key(in, 0);
    o->first_s = (uint16_t)(first_reuse >> 8);
    o->first_gap = (uint8_t)first_reuse;
    o->bytes = record_get_real(in, MOST_REAL);
    o->ages = record_get_real(in, MOST_REAL);
    o->base_score = (float)record_get_real(in, MOST_REAL);
}

static void get_class(record_reader *in, popularity *p)
{
    uint16_t class_id = (uint16_t)p->class_count;
    tracked_class *c = MEM_PUSH(p->classes, p->class_count);
    uint64_t total = record_get_whole(in, p->requests);
    c->total = (volume){(double)total, record_get_real(in, MOST_REAL)};
    c->rate = record_get_real(in, SAMPLE_RATE_ALL);
    c->load = total ? mem_array(POPULARITY_LOAD_STEPS, sizeof *c->load) : NULL;
    for (size_t i = 0; c->load && i < POPULARITY_LOAD_STEPS; i++)
        c->load[i] = (double)record_get_whole(in, total);

    size_t places = 0;
    (void)MEM_PUSH(c->owners, places);
    for (uint64_t requests; (requests = record_get_whole(in, total));) {
        if (p->live_count == p->slot_count / 2) {
            in->failed = true;
            break;
        }
        p->objects[p->object_count] = (tracked_object){.requests = requests, .class_id = class_id};
        get_object(in, total, &p->objects[p->object_count]);
        *MEM_PUSH(c->owners, places) = (uint32_t)p->object_count++;
        p->live_count++;
    }
    c->last_place = (uint32_t)places - 1;
}

void popularity_load(void *model, record_reader *in, uint32_t version)
{
    (void)version;
    popularity *p = model;
    size_t capacity = record_get_whole(in, MOST_OBJECTS);
    size_t slot_count = record_get_whole(in, 2 * MOST_OBJECTS);
    in->failed |= slot_count < 64 || (capacity && slot_count != 2 * capacity);
    if (in->failed)
        return;
    popularity_start(p, capacity, slot_count);
    p->swept = record_get_whole(in, 1);
    p->random = record_get_whole(in, UINT64_MAX);
    p->requests = record_get_whole(in, MOST_COUNT);
    p->from_us = (int64_t)record_get_whole(in, LATEST_US);
    p->elapsed_us = (int64_t)record_get_whole(in, LATEST_US);
    p->from_clock_us = (int64_t)record_get_whole(in, LATEST_US);
    p->load_step_s = (int64_t)record_get_whole(in, UINT32_MAX);
    in->failed |= p->elapsed_us >= p->load_step_s * US_PER_S * POPULARITY_LOAD_STEPS;
    p->reuse_floor = record_get_real(in, MOST_REAL);
    p->threshold = record_get_real(in, MOST_REAL);

    for (uint64_t left = record_get_whole(in, class_table_count(p->setup.classes)); left; left--)
        get_class(in, p);
    /* In the order of a larger table's slots, keys would pile up at the start of a growing one. */
    uint64_t reuses = record_get_whole(in, capacity ? capacity : p->requests);
    if (!capacity && reuses < MOST_OBJECTS)
        HASH_REBUILD(&p->reuses, 2 * reuses + 4, NULL, NULL);
    for (; reuses && !in->failed; reuses--) {
        uint64_t key = get_reuse_key(in, p->object_count - 1);
        HASH_AT(&p->reuses, key)->value = record_get_real(in, MOST_REAL);
    }
    popularity_index(p);
}
