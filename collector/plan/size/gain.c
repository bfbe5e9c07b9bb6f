#include "collector/plan/size/gain.h"

#include <math.h>

#include "core/base/mem.h"

/* The values count the ramps that are open, and at one size events are taken in this order. */
typedef enum { RAMP_ENDS = -1, JUMP, RAMP_STARTS } event_kind;

typedef struct gain_event {
    double bytes;
    double amount; /* a ramp's slope, or a jump's height */
    event_kind kind;
} gain_event;

void gain_add(gain_builder *b, double from_bytes, double to_bytes, double amount)
{
    if (amount <= 0)
        return;
    if (from_bytes >= to_bytes) {
        *MEM_PUSH(b->events, b->count) = (gain_event){to_bytes, amount, JUMP};
        return;
    }
    double slope = amount / (to_bytes - from_bytes);
    *MEM_PUSH(b->events, b->count) = (gain_event){from_bytes, slope, RAMP_STARTS};
    *MEM_PUSH(b->events, b->count) = (gain_event){to_bytes, slope, RAMP_ENDS};
}

COMPARATOR(event_order, gain_event, ASCENDING(bytes), ASCENDING(kind));

gain gain_build(gain_builder *b)
{
    mem_sort(b->events, b->count, sizeof *b->events, event_order);
    gain g = {mem_array(2 * b->count + 1, sizeof *g.knots), 1};
    long double slope = 0, value = 0;
    long open_ramps = 0;
    for (size_t i = 0; i < b->count;) {
        double bytes = b->events[i].bytes, run = bytes - gain_end(&g).bytes;
        value += slope * run;
        if (run > 0)
            g.knots[g.count++] = (gain_knot){bytes, (double)value};
        for (; i < b->count && b->events[i].bytes == bytes; i++) {
            const gain_event *e = &b->events[i];
            open_ramps += e->kind;
            value += e->kind == JUMP ? e->amount : 0;
            /* Round-off must not tilt a stretch that is flat. */
            slope = open_ramps ? fmaxl(0, slope + e->kind * (long double)e->amount) : 0;
        }
        if ((double)value > gain_end(&g).value)
            g.knots[g.count++] = (gain_knot){bytes, (double)value};
    }
    g.knots = mem_resize(g.knots, g.count, sizeof *g.knots);
    free(b->events);
    *b = (gain_builder){0};
    return g;
}

void gain_free(gain *g)
{
    free(g->knots);
    *g = (gain){0};
}

double gain_at(const gain *g, double bytes)
{
    size_t high = BISECT(i, 1, g->count, g->knots[i].bytes > bytes), low = high - 1;
    gain_knot a = g->knots[low];
    if (high == g->count)
        return a.value;
    gain_knot b = g->knots[high];
    return a.value + (b.value - a.value) * (bytes - a.bytes) / (b.bytes - a.bytes);
}

double gain_size_for(const gain *g, double value)
{
    /* A target of 7 hits in 10 is met by 7, however 0.7 * 10 was rounded. */
    double enough = value * (1 - 1e-12);
    if (enough <= 0)
        return 0;
    if (enough > gain_end(g).value)
        return INFINITY;
    size_t high = BISECT(i, 1, g->count - 1, g->knots[i].value >= enough), low = high - 1;
    gain_knot a = g->knots[low], b = g->knots[high];
    return ceil(a.bytes + (b.bytes - a.bytes) * (enough - a.value) / (b.value - a.value));
}

int gain_size_order(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}
