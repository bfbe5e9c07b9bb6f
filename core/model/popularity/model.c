/* Turns requests into popularity-size descriptors (span.h), one for each class and span. A span
 * goes into the snapshot in which it ends.
 *
 * An object's popularity is known only when the span ends, so its reuses are kept with the object
 * until then. Each span stands alone: an object's first use in it is a cold miss.
 *
 * An exact model's memory grows with the span's objects. A sampled one stays within --memory, or
 * 1 MiB if that is more, and 8 KiB a class. */
#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/model/popularity/span.h"
#include "core/model/popularity/state.h"
#include "core/stream/object.h"

enum {
    /* An object's entry, two slots, its places in a stack, and two tables of reuses. */
    BYTES_PER_OBJECT = sizeof(tracked_object) + 8 + 24 + 2 * sizeof(number_slot),
    LEAST_MEMORY_BYTES = 1 << 20,
    /* The most that a span's descriptors take in a message, and in a file. */
    MESSAGE_BYTES = 600000,
    FILE_BYTES = 32 << 20,
    LOOK_AHEAD = 16,
    FIRST_SLOTS = 1024,
    RANK_BITS = 5,
    RANK_CELLS = 128 << RANK_BITS,
};

static void end_span(popularity *p)
{
    for (size_t i = 0; i < p->class_count; i++)
        MEM_FREE(p->classes[i].load, p->classes[i].tree, p->classes[i].owners);
    MEM_FREE(p->classes, p->objects, p->slots);
    HASH_FREE(&p->reuses);
    size_counts_free(p->size_counts);
}

void popularity_start(popularity *p, size_t capacity, size_t slot_count)
{
    end_span(p);
    *p = (popularity){p->setup, capacity, .object_count = 1, .slot_count = slot_count,
                      .load_step_s = 1};
    p->slots = mem_array(slot_count, sizeof *p->slots);
    p->objects = mem_array(slot_count / 2 + 1, sizeof *p->objects);
    if (capacity)
        HASH_REBUILD(&p->reuses, capacity, NULL, NULL);
}

static void restart(popularity *p)
{
    const profile_settings *s = p->setup.settings;
    double objects = fmax(s->memory_bytes, LEAST_MEMORY_BYTES) / BYTES_PER_OBJECT;
    size_t capacity = s->exact ? 0 : (size_t)fmin(objects, 1e9);
    popularity_start(p, capacity, capacity ? 2 * capacity : FIRST_SLOTS);
}

static void *create(const model_setup *setup)
{
    bool repeats = setup->settings->popularity_every_s > 0;
    if (!setup->settings->popularity && !repeats)
        return NULL;
    popularity *p = mem_array(1, sizeof *p);
    p->setup = *setup;
    restart(p);
    /* Counting all objects by size takes most of the sample's noise out of the sizes. It needs an
     * eighth more memory, and the counts are not saved, so only a scan's one span has them. */
    if (p->capacity && !repeats)
        p->size_counts = size_counts_new(p->capacity * BYTES_PER_OBJECT / 8);
    return p;
}

static void destroy(void *model)
{
    end_span(model);
    free(model);
}

static uint64_t weighted_bytes(const tracked_class *c, const tracked_object *o)
{
    if (popularity_is_pinned(o))
        return o->size;
    return (uint64_t)fmin((double)o->size / sample_chance(c->rate, o->size), 0x1p58);
}

static void stack_change(tracked_class *c, uint32_t place, uint64_t bytes)
{
    c->stack_bytes += bytes;
    for (size_t i = place; i <= c->places; i += i & -i)
        c->tree[i] += bytes;
}

/* The bytes of the objects that were used after the one at `place`. */
static uint64_t stack_above(const tracked_class *c, uint32_t place)
{
    uint64_t below = 0;
    for (; place; place &= place - 1)
        below += c->tree[place];
    return c->stack_bytes - below;
}

/* Closes the gaps, weighs each object anew, and leaves room for as many again. */
static void stack_rebuild(popularity *p, tracked_class *c)
{
    uint32_t count = 0;
    for (uint32_t place = 1; place <= c->last_place; place++)
        if (c->owners[place])
            c->owners[++count] = c->owners[place];
    c->last_place = count;
    c->places = 2 * count + 16;
    c->owners = mem_resize(c->owners, c->places + 1, sizeof *c->owners);
    free(c->tree);
    c->tree = mem_array(c->places + 1, sizeof *c->tree);
    c->stack_bytes = 0;
    for (uint32_t place = 1; place <= count; place++) {
        tracked_object *o = &p->objects[c->owners[place]];
        o->place = place;
        c->stack_bytes += c->tree[place] = weighted_bytes(c, o);
    }
    for (size_t i = 1; i <= c->places; i++)
        if (i + (i & -i) <= c->places)
            c->tree[i + (i & -i)] += c->tree[i];
}

static size_t home_slot(const popularity *p, uint64_t key)
{
    /* Not the top bits: those of sampled objects are all small. */
    return random_scale(key << 32, p->slot_count);
}

static uint32_t *find_slot(const popularity *p, uint64_t key, uint16_t class_id)
{
    size_t i = home_slot(p, key);
    while (p->slots[i] &&
           (p->objects[p->slots[i]].key != key || p->objects[p->slots[i]].class_id != class_id))
        i = i + 1 == p->slot_count ? 0 : i + 1;
    return &p->slots[i];
}

static void index_objects(popularity *p)
{
    free(p->slots);
    p->slots = mem_array(p->slot_count, sizeof *p->slots);
    for (uint32_t id = 1; id < p->object_count; id++) {
        size_t i = home_slot(p, p->objects[id].key);
        while (p->slots[i])
            i = i + 1 == p->slot_count ? 0 : i + 1;
        p->slots[i] = p->objects[id].requests ? id : 0;
    }
}

void popularity_index(popularity *p)
{
    index_objects(p);
    for (size_t i = 0; i < p->class_count; i++)
        stack_rebuild(p, &p->classes[i]);
}

/* Roughly how much of the final descriptor one reuse of this object will stand for. */
static double importance(const popularity *p, const tracked_object *o)
{
    double rate = p->classes[o->class_id].rate, factor = sample_size_factor(o->size);
    bool light = popularity_priority(o) < rate && popularity_score(o) < p->threshold;
    return light ? factor / sample_chance(rate, o->size) : factor;
}

/* Keeps a weight or drops it, so that its expectation stays and none is below the floor. */
static double resample_weight(popularity *p, const tracked_object *o, double weight)
{
    double least = p->reuse_floor / importance(p, o);
    return weight >= least ? weight : random_unit(&p->random) * least < weight ? least : 0;
}

static bool keep_reuse(void *slot, void *context)
{
    number_slot *reuse = slot;
    popularity *p = context;
    const tracked_object *o = &p->objects[reuse->key >> 24];
    reuse->value = o->requests ? resample_weight(p, o, reuse->value) : 0;
    return reuse->value > 0;
}

/* Drops the reuses of objects that are gone, and thins the rest to half of the table. */
static void sweep_reuses(popularity *p)
{
    for (;;) {
        HASH_REBUILD(&p->reuses, p->reuses.slot_count, keep_reuse, p);
        if (p->reuses.count <= p->reuses.slot_count / 2)
            return;
        p->reuse_floor = fmax(1.5 * p->reuse_floor, 1);
    }
}

static unsigned rank_cell(double value)
{
    return grid_cell(value * 0x1p48, RANK_BITS, RANK_CELLS);
}

/* The highest cell's top for which at most `most` values lie at or below it. */
static double rank_value(const uint32_t *counts, size_t most)
{
    unsigned cell = 0;
    for (size_t sum = 0; cell < RANK_CELLS && (sum += counts[cell]) <= most;)
        cell++;
    return grid_bottom(cell, RANK_BITS) * 0x1p-48;
}

/* Gives half of the table to the sample and an eighth to high scores. A class's rate goes as the
 * inverse root of its requests, so that small classes are known well too. */
static void tighten_thresholds(popularity *p)
{
    uint32_t priorities[RANK_CELLS] = {0}, scores[RANK_CELLS] = {0};
    for (const tracked_object *o = p->objects + 1; o < p->objects + p->object_count; o++) {
        const tracked_class *c = &p->classes[o->class_id];
        if (popularity_priority(o) < c->rate)
            priorities[rank_cell(popularity_priority(o) * sqrt(c->total.requests))]++;
        if (popularity_is_pinned(o))
            scores[rank_cell(1 / (o->base_score + popularity_score(o)))]++;
    }
    double bar = rank_value(priorities, p->capacity / 2);
    for (tracked_class *c = p->classes; c < p->classes + p->class_count; c++)
        if (c->total.requests > 0)
            c->rate = fmin(c->rate, bar / sqrt(c->total.requests));
    p->threshold = fmax(p->threshold, 1 / fmax(rank_value(scores, p->capacity / 8), 0x1p-48));
}

/* Frees at least a quarter of a full table. */
static void sweep(popularity *p)
{
    tighten_thresholds(p);
    for (tracked_class *c = p->classes; c < p->classes + p->class_count; c++) {
        size_t newest = (size_t)(c->total.requests / (double)p->requests * (double)p->capacity / 8);
        for (uint32_t place = c->last_place; place; place--) {
            uint32_t id = c->owners[place];
            tracked_object *o = &p->objects[id];
            if (!id)
                continue;
            if (newest && popularity_is_pinned(o))
                newest--;
            else if (o->base_score + popularity_score(o) < p->threshold)
                o->unpinned_requests = o->requests;
            if (!popularity_is_pinned(o) && popularity_priority(o) >= c->rate) {
                *o = (tracked_object){.place = p->first_free};
                p->first_free = id;
                p->live_count--;
                c->owners[place] = 0;
            }
        }
    }
    p->swept = true;
    popularity_index(p);
    sweep_reuses(p);
}

static uint32_t find_object(popularity *p, uint64_t key, uint16_t class_id)
{
    uint32_t *slot = find_slot(p, key, class_id);
    if (*slot)
        return *slot;
    if (p->live_count == p->slot_count / 2) {
        if (p->capacity) {
            sweep(p);
        } else {
            p->slot_count *= 2;
            p->objects = mem_resize(p->objects, p->slot_count / 2 + 1, sizeof *p->objects);
            index_objects(p);
        }
        slot = find_slot(p, key, class_id);
    }
    *slot = p->first_free ? p->first_free : (uint32_t)p->object_count++;
    if (p->first_free)
        p->first_free = p->objects[*slot].place;
    p->live_count++;
    p->objects[*slot] = (tracked_object){key, .class_id = class_id};
    return *slot;
}

static void double_load_step(popularity *p)
{
    p->load_step_s *= 2;
    for (tracked_class *c = p->classes; c < p->classes + p->class_count; c++)
        for (size_t i = 0; c->load && i < POPULARITY_LOAD_STEPS; i++)
            c->load[i] = 2 * i < POPULARITY_LOAD_STEPS ? c->load[2 * i] + c->load[2 * i + 1] : 0;
}

static void advance_clock(popularity *p, int64_t clock_us, int64_t offset_us)
{
    if (!p->requests) {
        p->from_us = (clock_us - offset_us) / US_PER_S * US_PER_S;
        p->from_clock_us = p->from_us + offset_us;
    }
    p->elapsed_us = MAX(p->elapsed_us, clock_us - p->from_clock_us);
    while (p->elapsed_us >= p->load_step_s * US_PER_S * POPULARITY_LOAD_STEPS)
        double_load_step(p);
}

static tracked_class *count_request(popularity *p, const request *r)
{
    while (p->class_count <= r->class_id)
        MEM_PUSH(p->classes, p->class_count)->rate = SAMPLE_RATE_ALL;
    tracked_class *c = &p->classes[r->class_id];
    if (!c->load)
        c->load = mem_array(POPULARITY_LOAD_STEPS, sizeof *c->load);
    c->load[p->elapsed_us / (p->load_step_s * US_PER_S)]++;
    volume_add(&c->total, (volume){1, (double)r->size}, 1);
    p->requests++;
    return c;
}

static void record_reuse(popularity *p, uint32_t id, uint64_t distance)
{
    tracked_object *o = &p->objects[id];
    unsigned s = grid_s_cell((double)distance);
    unsigned gap = popularity_gap_cell(p->classes[o->class_id].total.requests - (double)o->last);
    if (o->requests == 1) {
        o->first_s = (uint16_t)s;
        o->first_gap = (uint8_t)gap;
        return;
    }
    if (p->capacity && p->reuses.count >= p->reuses.slot_count / 4 * 3)
        sweep_reuses(p);
    double weight = p->reuse_floor > 0 ? resample_weight(p, o, 1) : 1;
    if (weight > 0)
        HASH_AT(&p->reuses, popularity_reuse_key(id, s, gap))->value += weight;
}

static void add_request(popularity *p, const request *r)
{
    tracked_class *c = count_request(p, r);
    uint32_t id = find_object(p, object_id(r), r->class_id);
    tracked_object *o = &p->objects[id];
    if (o->requests) {
        record_reuse(p, id, stack_above(c, o->place) + o->size);
        stack_change(c, o->place, -weighted_bytes(c, o));
        c->owners[o->place] = 0;
    } else {
        o->first = (uint64_t)c->total.requests;
    }
    if (!popularity_is_pinned(o))
        o->base_score = (float)p->threshold;
    uint64_t size = OBJECT_SIZE(r->flags, r->size, o->size);
    if (p->size_counts)
        size_counts_add(p->size_counts, r->class_id, o->key, size, o->requests, o->size);
    o->size = size;
    o->requests++;
    o->bytes += (double)r->size;
    o->last = (uint64_t)c->total.requests;
    o->ages += (double)(int64_t)(o->last - o->first);

    if (c->last_place == c->places)
        stack_rebuild(p, c);
    o->place = ++c->last_place;
    c->owners[o->place] = id;
    stack_change(c, o->place, o->size);
}

static void add(void *model, request_batch *batch)
{
    popularity *p = model;
    const request *requests = batch->requests;
    for (size_t i = 0, count = batch->count; i < count; i++) {
        if (i + LOOK_AHEAD < count) {
            __builtin_prefetch(&p->slots[home_slot(p, object_id(&requests[i + LOOK_AHEAD]))]);
            size_t near = home_slot(p, object_id(&requests[i + LOOK_AHEAD / 2]));
            __builtin_prefetch(&p->objects[p->slots[near]]);
        }
        advance_clock(p, batch->clock_us[i], batch->offset_us);
        add_request(p, &requests[i]);
    }
}

static bool span_ends(const popularity *p, const model_handover *why)
{
    int64_t span_us = (int64_t)(p->setup.settings->popularity_every_s * US_PER_S);
    return span_us && why->next_time_us / span_us != p->setup.clock->window_start_us / span_us;
}

static bool needs_snapshot(const void *model, const model_handover *why)
{
    const popularity *p = model;
    return (why->is_last || span_ends(p, why)) && p->requests;
}

static void finish(void *model, snapshot *s, const model_handover *why)
{
    popularity *p = model;
    bool in_message = p->setup.settings->popularity_every_s > 0 && !p->setup.settings->exact;
    if (needs_snapshot(p, why))
        popularity_write(p, in_message ? MESSAGE_BYTES : FILE_BYTES, &s->popularity);
    if (span_ends(p, why))
        restart(p);
}

const model_type popularity_model = {
    .name = "popularity",
    .version = 1,
    .create = create,
    .free = destroy,
    .add = add,
    .finish = finish,
    .needs_snapshot = needs_snapshot,
    .save = popularity_save,
    .load = popularity_load,
};
