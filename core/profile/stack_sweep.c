/* What happens when the slots run out: the gaps close, and then the stack grows or is thinned.
 *
 * An object with D others of its class above it stays with the chance
 *     (k / D)^DECAY * (1 + size / the class's mean size),
 * or with any lower one that it has already survived. The top k are always kept. Each class has its
 * own k, so that a small class gets a curve too. */
#include "core/profile/stack_parts.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* 1 gives tiers of equal size. Less spends more of the memory on old objects. */
#define DECAY 0.75
/* Of the slots, after thinning. More is a little more accurate, and sweeps more often. */
#define KEPT_SHARE 0.5
#define MOST_KEPT_SHARE 0.75
/* The chance is worked out again each time that D falls by this factor. */
#define CHANCE_STEP 0.94
#define LEAST_CHANCE 0x1p-22f

/* One class's part in a sweep. */
typedef struct {
    double above, next_step; /* D, and the D at which `stay` is next worked out */
    chance stay;
    double merit, top, mean_size;
} thinning;

static double class_bytes(const stack *s, size_t class_id)
{
    const double *root = tree_of(s, class_id) + s->level_start[s->levels - 1];
    double bytes = 0;
    for (size_t i = 0; i < FAN; i++)
        bytes += root[i];
    return bytes;
}

/* How many of `objects` stay, roughly: the integral of min(1, 2 (top / D)^DECAY). */
static double expected_to_stay(double top, double objects)
{
    double sure = top * pow(2, 1 / DECAY);
    return objects <= sure ? objects
                           : sure + sure * (pow(objects / sure, 1 - DECAY) - 1) / (1 - DECAY);
}

/* Gives each class a k in step with the square root of its share of the traffic: between what is
 * best for the whole cache's curve, and equal error for all classes. */
static void share_out(const stack *s, thinning *plan, double wanted)
{
    double requests = 1, bytes = 1;
    for (size_t c = 0; c < s->class_count; c++) {
        requests += s->classes[c].requests;
        bytes += s->classes[c].bytes;
    }
    for (size_t c = 0; c < s->class_count; c++)
        plan[c].merit =
            sqrt(s->classes[c].requests / requests + s->classes[c].bytes / bytes + 1e-4);
    double low = 1e-6, high = 1e12;
    while (high > 1.01 * low) {
        double scale = sqrt(low * high), stay = 0;
        for (size_t c = 0; c < s->class_count; c++) {
            plan[c].top = scale * plan[c].merit;
            stay += expected_to_stay(plan[c].top, s->classes[c].objects);
        }
        *(stay > wanted ? &high : &low) = scale;
    }
}

static void lower(chance *c, chance other)
{
    *c = (chance){fminf(c->base, other.base), fminf(c->per_byte, other.per_byte)};
}

static void next_chance(thinning *t, stack_class *c)
{
    if (t->above <= t->top) {
        t->stay = CHANCE_SURE;
        t->next_step = -INFINITY;
        return;
    }
    float base = fmaxf((float)pow(t->top / t->above, DECAY), LEAST_CHANCE);
    t->stay = (chance){base, (float)(base / t->mean_size)};
    t->next_step = t->above * CHANCE_STEP;
    lower(&c->floor, t->stay);
    lower(&c->floor_lately, t->stay);
}

/* One pass from the oldest slot to the newest. It has no branch that depends on an object. */
static void compact(stack *s, thinning *plan, uint32_t oldest_tick)
{
    size_t kept = 0;
    slot *slots = s->slots;
    float *weights = s->weights;
    uint16_t *class_ids = s->class_ids;
    uint32_t *fetched = s->fetched;
    for (size_t i = 0, used = s->used; i < used; i++) {
        slot object = slots[i];
        uint16_t class_id = class_ids[i];
        thinning *t = &plan[class_id];
        float weight = weights[i], per_byte = 1 / object.size;
        if (__builtin_expect(t->above < t->next_step, 0))
            next_chance(t, &s->classes[class_id]);
        t->above -= weight * per_byte;
        float p = chance_of(t->stay, object.size), thinned_weight = object.size / p;
        bool stays = (weight > 0) & (lot_of(object.id) < p) & (object.tick >= oldest_tick);
        slots[kept] = object;
        weights[kept] = weight > thinned_weight ? weight : thinned_weight;
        class_ids[kept] = class_id;
        if (fetched)
            fetched[kept] = fetched[i];
        kept += stays;
    }
    s->used = kept;
}

static void count_objects(stack *s)
{
    for (size_t c = 0; c < s->class_count; c++)
        s->classes[c].objects = 0;
    for (size_t i = 0; i < s->used; i++)
        s->classes[s->class_ids[i]].objects += s->weights[i] / s->slots[i].size;
}

/* A floor that nothing has come near for two horizons no longer binds. */
static void age_floors(stack *s, int64_t now_us)
{
    if ((double)(now_us - s->floors_since_us) < s->settings.horizon_s * US_PER_S)
        return;
    s->floors_since_us = now_us;
    for (size_t c = 0; c < s->class_count; c++) {
        s->classes[c].floor = s->classes[c].floor_lately;
        s->classes[c].floor_lately = CHANCE_SURE;
    }
}

static void thin(stack *s, thinning *plan, size_t capacity)
{
    double horizon_ticks = ldexp(s->settings.horizon_s * US_PER_S, -(int)s->tick_shift);
    uint32_t oldest_tick = (uint32_t)fmax(0, s->now_tick - horizon_ticks);
    double wanted = KEPT_SHARE * (double)capacity;
    s->thinned = true;
    age_floors(s, stack_clock_of(s, s->now_tick));
    for (size_t c = 0; c < s->class_count; c++)
        plan[c].mean_size = fmax(1, class_bytes(s, c) / fmax(1, s->classes[c].objects));
    for (double squeeze = 1;; squeeze *= 0.5) {
        share_out(s, plan, wanted * s->gain * squeeze);
        for (size_t c = 0; c < s->class_count; c++) {
            plan[c].above = s->classes[c].objects;
            plan[c].next_step = INFINITY;
        }
        compact(s, plan, oldest_tick);
        count_objects(s);
        if ((double)s->used <= MOST_KEPT_SHARE * (double)capacity)
            break;
    }
    s->gain = fmin(4, fmax(0.25, s->gain * sqrt(wanted / fmax(1, (double)s->used))));
    for (size_t c = 0; c < s->class_count; c++) {
        s->classes[c].requests *= 0.99;
        s->classes[c].bytes *= 0.99;
    }
}

static size_t count_live(const stack *s)
{
    size_t live = 0;
    for (size_t i = 0; i < s->used; i++)
        live += s->weights[i] > 0;
    return live;
}

void stack_sweep(stack *s, size_t class_count)
{
    size_t live = count_live(s), most = stack_most_capacity(s);
    thinning *plan = mem_array(s->class_count, sizeof *plan);
    /* Being exact is worth a few more sweeps. */
    if ((double)live > (s->thinned ? KEPT_SHARE : MOST_KEPT_SHARE) * (double)most) {
        thin(s, plan, most);
    } else {
        for (size_t c = 0; c < s->class_count; c++)
            plan[c].stay = CHANCE_SURE;
        compact(s, plan, 0);
    }
    free(plan);
    /* A sampled stack goes to its full size in few steps, as each leaves a hole in the heap. */
    size_t wanted = (s->settings.memory_bytes ? 8 : 3) * s->used + 1;
    size_t capacity = 2 * s->used < s->capacity ? s->capacity : wanted;
    stack_set_capacity(s, capacity < most ? capacity : most);
    stack_set_class_room(s, class_count);
    stack_rebuild(s);
}
