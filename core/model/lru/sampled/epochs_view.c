/* Epochs as a probe reads them: the newest object by object, and the others by interpolation.
 *
 * A place is an epoch's number, and under it the share of that epoch that lies below. The newest
 * epochs all have the number of the first of them, and under it a count of recent requests. */
#include "core/model/lru/sampled/epochs.h"

#include <string.h>

#include "core/base/mem.h"

enum { SHARE_BITS = 32 };

static size_t first_newest(const epochs *e)
{
    return e->count - MIN(e->count, (size_t)EPOCHS_LEAST_RECENT / EPOCH_UNIT);
}

/* Where a recent epoch starts among the recent requests. */
static size_t recent_start(const epochs *e, size_t at)
{
    return MIN(e->next, e->list[at].first_unit << EPOCH_UNIT_BITS) - e->recent_from;
}

static stack_place place_in_epoch(size_t at, double share)
{
    return ((stack_place)at << SHARE_BITS) + (stack_place)(share * UINT32_MAX);
}

static stack_place place_of_recent(const epochs *e, size_t recent)
{
    return place_in_epoch(first_newest(e), 0) + recent - recent_start(e, first_newest(e));
}

static size_t recent_at(const epochs *e, stack_place place)
{
    return recent_start(e, first_newest(e)) + (uint32_t)place;
}

static bool is_newest(const epochs *e, stack_place place)
{
    return place > place_in_epoch(first_newest(e), 0);
}

static double share_of(stack_place place)
{
    return (double)(uint32_t)place / UINT32_MAX;
}

static stack_place place_at_time(const void *stack, int64_t clock_us, stack_place below)
{
    const epochs *e = stack;
    size_t at = BISECT(i, 0, e->count, e->list[i].until_us >= clock_us);
    const epoch *own = &e->list[at];
    stack_place place = place_in_epoch(at, 0);
    if (at >= first_newest(e))
        place = place_of_recent(e, BISECT(i, recent_start(e, at), e->next - e->recent_from,
                                          e->clock_us[i] >= clock_us));
    else if (clock_us > own->from_us)
        place = place_in_epoch(at, (double)(clock_us - own->from_us) /
                                       (double)(own->until_us - own->from_us));
    return MIN(below, place);
}

static stack_place place_at_depth(const void *stack, double bytes, double *above_bytes)
{
    const epochs *e = stack;
    bytes = MAX(0, bytes);
    *above_bytes = MIN(bytes, e->above[0]);
    if (e->above[0] <= bytes)
        return 0;
    /* With no branch on the comparison, which would be mispredicted. */
    size_t at = 0;
    for (size_t left = e->count; left > 1; left -= left / 2)
        at += e->above[at + left / 2] > bytes ? left / 2 : 0;
    double above = e->above[at + 1];
    if (at < first_newest(e))
        return MAX(1, place_in_epoch(at, (e->above[at] - bytes) / (e->above[at] - above)));
    size_t recent = recent_start(e, at + 1), first = recent_start(e, at);
    for (; recent > first + 1 && above + e->weights[recent - 1] <= bytes; recent--)
        above += e->weights[recent - 1];
    *above_bytes = above;
    return place_of_recent(e, recent);
}

static int64_t clock_below(const void *stack, stack_place place)
{
    const epochs *e = stack;
    return is_newest(e, place) ? e->clock_us[recent_at(e, place) - 1]
                               : epoch_clock_within(&e->list[place >> SHARE_BITS], share_of(place));
}

/* An older epoch does not tell its objects apart. */
static double size_below(const void *stack, stack_place place)
{
    const epochs *e = stack;
    return is_newest(e, place) ? e->weights[recent_at(e, place) - 1] : 0;
}

static void bytes_down_to(const void *stack, stack_place from, stack_place place,
                          double *class_bytes)
{
    const epochs *e = stack;
    if (from == STACK_NO_PLACE) {
        memset(class_bytes, 0, e->class_count * sizeof *class_bytes);
        from = place_of_recent(e, e->next - e->recent_from);
    }
    if (is_newest(e, from)) {
        size_t end = recent_at(e, from);
        from = MAX(place, place_in_epoch(first_newest(e), 0));
        for (size_t i = recent_at(e, from); i < end; i++)
            class_bytes[e->class_ids[i]] += e->weights[i];
    }
    size_t lowest = place >> SHARE_BITS, highest = from >> SHARE_BITS;
    for (size_t id = 0; place < from && id < e->class_count; id++) {
        const double *row = epochs_row(e, id);
        double bytes = row[highest] * share_of(from) - row[lowest] * share_of(place);
        for (size_t at = lowest; at < highest; at++)
            bytes += row[at];
        class_bytes[id] += bytes;
    }
}

stack_view epochs_view(epochs *e)
{
    static const stack_view_type type = {place_at_time, place_at_depth, clock_below, size_below,
                                         bytes_down_to};
    double above = e->above[e->count] = 0;
    for (size_t at = e->count; at-- > 0;)
        e->above[at] = above += MAX(0, e->bytes[at]);
    return (stack_view){&type, e, e->class_count};
}
