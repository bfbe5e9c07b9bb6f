#include "core/model/cache/contents.h"

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/state.h"

COMPARATOR(by_last_use, cache_entry, ASCENDING(used_us), ASCENDING(key));

static cache_entry entry_of(const cache_object *o, cache_entry_kind kind, int64_t dropped_us)
{
    return (cache_entry){o->key,
                         o->body_bytes,
                         o->used_us,
                         o->stored_us,
                         dropped_us,
                         o->class_id,
                         o->is_gone ? ENTRY_REPLACED : kind,
                         o->absence,
                         o->uses};
}

/* Returns how many it wrote. */
static size_t list_objects(const cache *c, cache_entry_kind kind, cache_entry *out)
{
    const cache_object *objects = c->view.objects;
    AUTO_FREE int64_t *dropped_us = mem_array(c->object_count, sizeof *dropped_us);
    for (size_t i = 0; i < c->deadlines.count; i++)
        if (storage_copy_due(c, c->deadlines.entries[i]))
            dropped_us[c->deadlines.entries[i].number] = (int64_t)c->deadlines.entries[i].priority;
    size_t count = 0;
    if (c->policy->has_one_queue) {
        for (uint32_t i = c->view.queues[0].oldest; i; i = objects[i].newer)
            out[count++] = entry_of(&objects[i], kind, dropped_us[i]);
        return count;
    }
    for (uint32_t i = 1; i < c->object_count; i++)
        if (!objects[i].is_gone && !objects[i].is_ghost)
            out[count++] = entry_of(&objects[i], kind, dropped_us[i]);
    mem_sort(out, count, sizeof *out, by_last_use);
    return count;
}

cache_entry *cache_list(const cache *c, size_t *count)
{
    size_t most = c->view.held_objects + (c->ram ? c->ram->view.held_objects : 0);
    cache_entry *list = mem_array(most + c->history.entries.count, sizeof *list);
    *count = 0;
    HASH_EACH (past, &c->history.entries)
        if (past->uses)
            list[(*count)++] = (cache_entry){past->key, (uint64_t)grid_s_top(past->size_cell),
                                             past->used_us, .kind = ENTRY_USES, .uses = past->uses};
    mem_sort(list, *count, sizeof *list, by_last_use);
    *count += list_objects(c, ENTRY_ON_DISK, list + *count);
    if (c->ram)
        *count += list_objects(c->ram, ENTRY_IN_RAM, list + *count);
    return list;
}

static void restore_uses(cache *c, const cache_entry *e)
{
    history_entry *past = history_write_size(&c->history, e->key, e->size);
    past->used_us = e->used_us;
    past->uses = e->uses;
}

static void restore_object(cache *c, const cache_entry *e, float weight)
{
    uint64_t room = e->absence == MISS_ADMISSION ? 0 : storage_room(c, e->size);
    if (room > c->largest_room || storage_find(c, e->key))
        return;
    c->now_us = e->used_us;
    c->view.ghost_queue = NO_QUEUE;
    cache_request r = {e->key, .size = e->size, .weight = weight, .class_id = e->class_id};
    cache_object *o = storage_add(c, &r, storage_weighted(room, weight), false);
    if (!o)
        return;
    o->stored_us = e->stored_us;
    o->absence = e->absence;
    o->uses = e->uses;
    if (e->kind == ENTRY_REPLACED)
        storage_discard(c, o, MISS_EXPIRED);
    else if (e->dropped_us && c->model->drops_stale)
        storage_set_deadline(c, o, (double)(e->dropped_us - c->now_us) / US_PER_S);
}

void cache_restore(cache *c, const cache_entry *e, float weight)
{
    bool is_count = e->kind == ENTRY_USES || e->absence == MISS_ADMISSION;
    if (is_count && c->counts_in_history)
        restore_uses(c, e);
    else if (e->kind == ENTRY_IN_RAM && c->ram)
        restore_object(c->ram, e, weight);
    else if (e->kind == ENTRY_REPLACED
                 ? c->model->ring
                 : e->kind == ENTRY_ON_DISK && (!is_count || c->model->min_uses > 1))
        restore_object(c, e, weight);
}

size_t cache_memory_objects(const cache *c)
{
    return MAX(c->view.held_objects, c->numbers.count) + c->history.entries.count / 2 +
           c->deadlines.count / 4 + (c->ram ? cache_memory_objects(c->ram) : 0);
}

size_t cache_held_objects(const cache *c)
{
    return c->view.held_objects;
}

double cache_held_bytes(const cache *c)
{
    return (double)c->view.held_bytes;
}
