/* Reading the stack without changing it: as a view, or object by object. */
#include "core/model/lru/stack_internal.h"

static stack_place place_at_time(const void *state, int64_t clock_us, stack_place below)
{
    const stack *s = state;
    if (clock_us <= s->base_us)
        return 0;
    int64_t tick = (clock_us - s->base_us) >> s->tick_shift;
    size_t high = below < s->used ? below : s->used, low = 0;
    /* The next row of a descriptor is not far: start the search within a half as deep again. */
    for (size_t step = (s->used - high) / 2 + 8; step < high && !low; step *= 2) {
        if (s->slots[high - step].tick < tick)
            low = high - step;
        else
            high -= step;
    }
    while (low < high) {
        size_t middle = (low + high) / 2;
        __builtin_prefetch(&s->slots[(low + middle) / 2]);
        __builtin_prefetch(&s->slots[(middle + 1 + high) / 2]);
        bool older = s->slots[middle].tick < tick;
        low = older ? middle + 1 : low;
        high = older ? high : middle;
    }
    return low;
}

static stack_place place_at_depth(const void *state, double bytes, double *above_bytes)
{
    const stack *s = state;
    double above = 0;
    size_t node = 0;
    for (unsigned level = s->levels; level-- > 0;) {
        const double *children = s->trees + s->level_start[level] + node * FAN;
        size_t child = 0;
        for (size_t i = 0; i < FAN - 1; i++)
            child += children[i] > bytes - above;
        above += children[child];
        node = node * FAN + child;
    }
    size_t place = (node + 1) << s->leaf_bits;
    for (place = place < s->used ? place : s->used; place; place--) {
        if (s->weights[place - 1] > 0 && above + s->weights[place - 1] > bytes)
            break;
        above += s->weights[place - 1];
    }
    *above_bytes = above;
    return place;
}

static int64_t clock_below(const void *state, stack_place place)
{
    const stack *s = state;
    return stack_clock_of(s, s->slots[place - 1].tick);
}

static double size_below(const void *state, stack_place place)
{
    const stack *s = state;
    return s->slots[place - 1].size;
}

static void weigh_above(const stack *s, stack_place place, double *class_bytes)
{
    if (s->class_count) /* or there may be no array */
        memset(class_bytes, 0, s->class_count * sizeof *class_bytes);
    if (place >= s->used)
        return;
    size_t node = place >> s->leaf_bits, end = (node + 1) << s->leaf_bits;
    for (unsigned level = 0; level < s->levels; level++, node >>= FAN_BITS) {
        const double *later = tree_of(s, 0) + s->level_start[level] + node;
        for (size_t c = 0; c < s->class_count; c++)
            class_bytes[c] += later[c * s->tree_length];
    }
    for (size_t i = place; i < end && i < s->used; i++)
        class_bytes[s->class_ids[i]] += s->weights[i];
}

static void bytes_above(const stack *s, stack_place place, double *class_bytes)
{
    weigh_above(s, place, class_bytes);
    for (size_t c = 0; c < s->class_count; c++)
        class_bytes[c] = class_bytes[c] > 0 ? (double)(int64_t)(class_bytes[c] + 0.5) : 0;
}

static void bytes_down_to(const void *state, stack_place from, stack_place place,
                          double *class_bytes)
{
    const stack *s = state;
    /* Adding the slots between the two is quicker than reading every class's tree, if they are few.
     */
    if (from > s->used || place > from || from - place > s->class_count * s->levels) {
        bytes_above(s, place, class_bytes);
        return;
    }
    /* LEAST_SIZE counts as 0. A branch would be mispredicted at the empty slots. */
    for (size_t i = place; i < from; i++)
        class_bytes[s->class_ids[i]] += s->weights[i] * (float)(s->weights[i] >= 0.5f);
}

stack_view stack_view_of(const stack *s)
{
    static const stack_view_type type = {place_at_time, place_at_depth, clock_below, size_below,
                                         bytes_down_to};
    return (stack_view){&type, s, s->class_count};
}

size_t stack_object_count(const stack *s)
{
    return s->live;
}

bool stack_has_fetch_times(const stack *s)
{
    return s->fetched;
}

bool stack_next_object(const stack *s, size_t *at, stack_object *out)
{
    while (*at < s->used && s->weights[*at] == 0)
        ++*at;
    if (*at == s->used)
        return false;
    size_t i = (*at)++;
    const slot *object = &s->slots[i];
    *out = (stack_object){object->id,
                          object->size > LEAST_SIZE ? object->size : 0,
                          s->weights[i] / object->size,
                          stack_clock_of(s, object->tick),
                          stack_clock_of(s, s->fetched ? s->fetched[i] : object->tick),
                          s->class_ids[i]};
    return true;
}
