/* Reading the stack without changing it: by time, or by depth. */
#include "core/model/lru/stack_internal.h"

stack_place stack_place_at_time(const stack *s, int64_t clock_us, stack_place below)
{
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

stack_place stack_place_at_depth(const stack *s, double bytes, double *above_bytes)
{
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

int64_t stack_clock_below(const stack *s, stack_place place)
{
    return stack_clock_of(s, s->slots[place - 1].tick);
}

double stack_size_below(const stack *s, stack_place place)
{
    return s->slots[place - 1].size;
}

void stack_weigh_above(const stack *s, stack_place place, double *class_bytes)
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

double stack_bytes_above(const stack *s, stack_place place, double *class_bytes)
{
    stack_weigh_above(s, place, class_bytes);
    double all = 0;
    for (size_t c = 0; c < s->class_count; c++) {
        class_bytes[c] = class_bytes[c] > 0 ? (double)(int64_t)(class_bytes[c] + 0.5) : 0;
        all += class_bytes[c];
    }
    return all;
}

void stack_bytes_down_to(const stack *s, stack_place from, stack_place place, double *class_bytes)
{
    /* Adding the slots between the two is quicker than reading every class's tree, if they are few.
     */
    if (from > s->used || place > from || from - place > s->class_count * s->levels) {
        stack_bytes_above(s, place, class_bytes);
        return;
    }
    /* LEAST_SIZE counts as 0. A branch would be mispredicted at the empty slots. */
    for (size_t i = place; i < from; i++)
        class_bytes[s->class_ids[i]] += s->weights[i] * (float)(s->weights[i] >= 0.5f);
}
