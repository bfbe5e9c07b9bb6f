/* Fills a sampled stack from an exact one or from a saved state, and saves it: its epochs, each
 * class's chances, and its objects in any order. The epochs' bytes are summed again. */
#include "core/model/lru/sampled/internal.h"

#include <endian.h>
#include <math.h>
#include <string.h>

#include "core/base/mem.h"

enum { CHUNK = 512, LOOK_AHEAD = 32, MOST_TAKEN_OBJECTS = 1 << (TABLE_POSITION_BITS - 1) };

/* There may be more objects than its memory allows. sampled_make_room() then thins them. */
static void put(sampled_stack *s, table_object object, const int64_t times_us[TABLE_TIMES])
{
    if (sampled_is_full(s))
        table_resize(&s->table, 2 * s->table.bucket_count);
    table_put(&s->table, object, times_us);
}

/* ---- From an exact stack ---- */

static void take_object(sampled_stack *s, const stack_object *o)
{
    table_object object = {table_id_of(o->hash, o->class_id), o->size, s->epochs->next};
    float weight = o->size * o->inverse_chance;
    put(s, object, (int64_t[]){[TABLE_USED] = o->used_us, [TABLE_FETCHED] = o->fetched_us});
    epochs_append(s->epochs, 1, &weight, &o->class_id, &o->used_us);
    s->classes[o->class_id].objects += o->inverse_chance;
}

/* A state of version 1 gives each object a chance of its own. Each epoch takes the lowest. */
static void take_chances(sampled_stack *s, const stack *exact, size_t first)
{
    stack_object o;
    for (uint32_t position = 0; stack_next_object(exact, &first, &o); position++) {
        sampled_class *c = &s->classes[o.class_id];
        if (o.inverse_chance > 1)
            sampled_lower_chance(c, epochs_at(s->epochs, position),
                                 1 / (o.inverse_chance * (1 + o.size / c->mean_size)));
    }
    sampled_sweep(s, 0);
}

sampled_stack *sampled_from(const sampled_settings *settings, histograms *counts,
                            const stack *exact)
{
    sampled_stack *s = sampled_new(settings, counts, stack_has_fetch_times(exact));
    sampled_add_classes(s, stack_view_of(exact).class_count);
    size_t first = 0;
    bool is_thinned = false;
    stack_object o;
    for (size_t left = stack_object_count(exact); left > MOST_TAKEN_OBJECTS; left--)
        stack_next_object(exact, &first, &o);
    for (size_t at = first, ahead = first; stack_next_object(exact, &at, &o);) {
        for (stack_object next; ahead < at + LOOK_AHEAD && stack_next_object(exact, &ahead, &next);)
            table_prefetch(&s->table, table_id_of(next.hash, next.class_id));
        take_object(s, &o);
        is_thinned |= o.inverse_chance > 1;
    }
    s->next_position = s->epochs->next;
    s->floors_since_us = s->epochs->list[0].from_us;
    sampled_find_mean_sizes(s);
    if (is_thinned)
        take_chances(s, exact, first);
    if (s->table.bucket_count > sampled_bucket_count(settings, 0))
        sampled_make_room(s);
    return s;
}

/* ---- In a saved state ---- */

/* An object is two words, and one more for each time that is kept. */
enum { MOST_OBJECT_WORDS = 2 + TABLE_TIMES };

static void put_chance(record_writer *out, chance c)
{
    record_put_real(out, c.base);
    record_put_real(out, c.per_byte);
}

static chance get_chance(record_reader *in)
{
    float base = (float)record_get_real(in, 1), per_byte = (float)record_get_real(in, 1);
    in->failed |= base < LEAST_CHANCE;
    return (chance){base, per_byte};
}

static void save_objects(const object_table *t, record_writer *out)
{
    uint64_t words[CHUNK + MOST_OBJECT_WORDS];
    size_t count = 0;
    record_put_whole(out, t->count);
    for (size_t slot = 0; slot < t->bucket_count * TABLE_WAYS; slot++) {
        table_object object = table_object_at(t, slot);
        uint32_t size_bits;
        memcpy(&size_bits, &object.size, sizeof size_bits);
        size_t end = count;
        words[end++] = htole64(object.id);
        words[end++] = htole64((uint64_t)size_bits << 32 | object.stamp);
        for (size_t kind = 0; kind < TABLE_TIMES; kind++)
            if (t->times_us[kind])
                words[end++] = htole64((uint64_t)t->times_us[kind][slot]);
        count += (end - count) * (object.id != 0);
        if (count >= CHUNK) {
            record_put(out, words, count * sizeof *words);
            count = 0;
        }
    }
    record_put(out, words, count * sizeof *words);
}

void sampled_save(sampled_stack *s, record_writer *out)
{
    sampled_make_room(s);
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        record_put_whole(out, s->table.times_us[kind] != NULL);
    record_put_whole(out, (uint64_t)s->floors_since_us);
    record_put_real(out, s->gain);
    epochs_save(s->epochs, out);
    record_put_whole(out, s->class_count);
    for (const sampled_class *c = s->classes; c < s->classes + s->class_count; c++) {
        put_chance(out, c->floor);
        put_chance(out, c->floor_lately);
        for (size_t unit = 0; unit < s->swept_units; unit++)
            put_chance(out, c->chances[unit]);
    }
    save_objects(&s->table, out);
}

static void load_object(sampled_stack *s, record_reader *in, const bool has_time[TABLE_TIMES],
                        int64_t clock_us)
{
    table_object object = {record_get_whole(in, UINT64_MAX)};
    uint64_t rest = record_get_whole(in, UINT64_MAX);
    uint32_t size_bits = (uint32_t)(rest >> 32), position = rest & TABLE_POSITION_MASK;
    memcpy(&object.size, &size_bits, sizeof size_bits);
    object.stamp = (uint32_t)rest;
    in->failed |= table_class_of(object.id) >= s->class_count || position >= s->epochs->next ||
                  signbit(object.size) || !(object.size < 0x1p62f);
    if (in->failed)
        return;
    int64_t times_us[TABLE_TIMES];
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        times_us[kind] = has_time[kind] ? (int64_t)record_get_whole(in, (uint64_t)clock_us)
                                        : epochs_clock_at(s->epochs, position);
    put(s, object, times_us);
}

sampled_stack *sampled_load(const sampled_settings *settings, histograms *counts, record_reader *in,
                            size_t class_count, int64_t clock_us)
{
    bool has_time[TABLE_TIMES];
    for (size_t kind = 0; kind < TABLE_TIMES; kind++)
        has_time[kind] = record_get_whole(in, 1);
    sampled_stack *s = sampled_new(settings, counts, has_time[TABLE_FETCHED]);
    s->floors_since_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
    s->gain = fmax(0.25, record_get_real(in, 4));
    epochs_load(s->epochs, in, clock_us);
    if (in->failed)
        return s;
    s->swept_units = (uint32_t)s->epochs->count - 1;
    sampled_add_classes(s, record_get_whole(in, class_count));
    for (sampled_class *c = s->classes; c < s->classes + s->class_count; c++) {
        c->floor = get_chance(in);
        c->floor_lately = get_chance(in);
        for (size_t unit = 0; unit < s->swept_units; unit++)
            c->chances[unit] = get_chance(in);
    }
    for (size_t left = record_get_whole(in, UINT32_MAX); left && !in->failed; left--)
        load_object(s, in, has_time, clock_us);
    if (in->failed)
        return s;
    sampled_sweep(s, 0);
    if (s->table.bucket_count > sampled_bucket_count(settings, 0))
        sampled_make_room(s);
    return s;
}
