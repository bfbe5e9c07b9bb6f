/* What happens when the slots run out: the gaps close, and then the stack grows or is thinned.
 *
 * An object with D others of its class above it stays with the chance
 *     (k / D)^DECAY * (1 + size / the class's mean size),
 * or with any lower one that it has already survived. The top k are always kept. Each class has its
 * own k, so that a small class gets a curve too. */
#include "core/model/lru/stack_internal.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* 1 gives tiers of equal size. Less spends more of the memory on old objects. */
#define DECAY 0.75
/* Of the slots, after thinning. More is a little more accurate, and sweeps more often. */
#define KEPT_SHARE 0.35
#define MOST_KEPT_SHARE 0.75
#define LEAST_CHANCE 0x1p-22f

enum { CHUNK = 1024, AHEAD = 256 };

/* One class's part in a sweep. */
typedef struct {
    double share, top, mean_size;
} thinning;

/* How many of `objects` stay, roughly: the integral of min(1, 2 (top / D)^DECAY). */
static double expected_to_stay(double top, double objects)
{
    double sure = top * pow(2, 1 / DECAY);
    return objects <= sure ? objects
                           : sure + sure * (pow(objects / sure, 1 - DECAY) - 1) / (1 - DECAY);
}

/* Gives each class a k in step with the square root of its share of the traffic: between what is
 * best for the whole cache's curve, and equal error for all classes. */
static void divide_slots(const stack *s, thinning *plan, double wanted)
{
    double requests = 1, bytes = 1;
    for (size_t c = 0; c < s->class_count; c++) {
        requests += s->classes[c].requests;
        bytes += s->classes[c].bytes;
    }
    for (size_t c = 0; c < s->class_count; c++)
        plan[c].share =
            sqrt(s->classes[c].requests / requests + s->classes[c].bytes / bytes + 1e-4);
    double low = 1e-6, high = 1e12;
    while (high > 1.01 * low) {
        double scale = sqrt(low * high), stay = 0;
        for (size_t c = 0; c < s->class_count; c++) {
            plan[c].top = scale * plan[c].share;
            stay += expected_to_stay(plan[c].top, s->classes[c].objects);
        }
        *(stay > wanted ? &high : &low) = scale;
    }
}

static void lower(chance *c, chance other)
{
    *c = (chance){fminf(c->base, other.base), fminf(c->per_byte, other.per_byte)};
}

/* Sets each class's chance for the slots just below `place`. */
static void set_chances(stack *s, const thinning *plan, stack_place place, double *bytes,
                        chance *stay)
{
    stack_weigh_above(s, place, bytes);
    for (size_t c = 0; c < s->class_count; c++) {
        double above = bytes[c] / plan[c].mean_size;
        stay[c] = CHANCE_SURE;
        if (above <= plan[c].top)
            continue;
        stay[c].base = fmaxf((float)pow(plan[c].top / above, DECAY), LEAST_CHANCE);
        stay[c].per_byte = (float)fmin(1, stay[c].base / plan[c].mean_size);
        lower(&s->classes[c].floor, stay[c]);
        lower(&s->classes[c].floor_lately, stay[c]);
    }
}

/* Moves down to `kept` what stays of the slots from `first` to `end`, and returns the new `kept`.
 */
static size_t keep_sampled(const stack *s, size_t kept, size_t first, size_t end,
                           const chance *stay)
{
    slot *slots = s->slots;
    float *weights = s->weights;
    uint16_t *class_ids = s->class_ids;
    uint32_t *fetched = s->fetched, staying[CHUNK] = {0};
    size_t count = 0, ahead = end + AHEAD <= s->used ? AHEAD : 0;
    for (size_t i = first; i < end; i++) {
        __builtin_prefetch(&slots[i + ahead]);
        __builtin_prefetch(&weights[i + ahead]);
        __builtin_prefetch(&class_ids[i + ahead]);
        const chance *c = &stay[class_ids[i]];
        staying[count] = (uint32_t)i;
        count += (weights[i] > 0) &
                 (sample_hash_of(slots[i].id) < c->base + c->per_byte * slots[i].size);
    }
    for (size_t k = 0; k < count; k++, kept++) {
        size_t i = staying[k];
        /* A chance above 1 needs no cap, as the old weight is at least the size. */
        const chance *c = &stay[class_ids[i]];
        float weight = slots[i].size / (c->base + c->per_byte * slots[i].size);
        slots[kept] = slots[i];
        weights[kept] = weights[i] > weight ? weights[i] : weight;
        class_ids[kept] = class_ids[i];
        if (fetched)
            fetched[kept] = fetched[i];
    }
    return kept;
}

/* One pass from the slot `first` to the newest. Without a plan, every object stays. */
static void compact(stack *s, const thinning *plan, size_t first)
{
    AUTO_FREE chance *stay = mem_array(s->class_count, sizeof *stay);
    AUTO_FREE double *bytes = mem_array(s->class_count, sizeof *bytes);
    for (size_t c = 0; c < s->class_count; c++)
        stay[c] = CHANCE_SURE;
    size_t kept = 0, chances_end = 0;
    for (size_t end; first < s->used; first = end) {
        if (first >= chances_end) {
            /* Near the bottom the slots stand for many objects each, so D changes fast. */
            size_t left = s->used - first;
            chances_end = first + (first < left ? first : left) / 16 + 64;
            if (plan)
                set_chances(s, plan, chances_end, bytes, stay);
        }
        end = first + CHUNK < chances_end ? first + CHUNK : chances_end;
        end = end < s->used ? end : s->used;
        kept = keep_sampled(s, kept, first, end, stay);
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

/* Raises each class's floor to the lowest chance that was used in the last one or two horizons. */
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

static void thin(stack *s, size_t capacity)
{
    int64_t now_us = stack_clock_of(s, s->now_tick);
    int64_t oldest_us = now_us - (int64_t)(s->settings.horizon_s * US_PER_S);
    double wanted = KEPT_SHARE * (double)capacity;
    AUTO_FREE double *bytes = mem_array(s->class_count, sizeof *bytes);
    AUTO_FREE thinning *plan = mem_array(s->class_count, sizeof *plan);
    s->thinned = true;
    age_floors(s, now_us);
    stack_weigh_above(s, 0, bytes);
    for (size_t c = 0; c < s->class_count; c++)
        plan[c].mean_size = fmax(LEAST_SIZE, bytes[c] / fmax(1, s->classes[c].objects));
    for (int round = 0;; round++) {
        divide_slots(s, plan, ldexp(wanted * s->gain, -round));
        compact(s, plan, stack_place_at_time(s, oldest_us, SIZE_MAX));
        count_objects(s);
        if ((double)s->used <= MOST_KEPT_SHARE * (double)capacity)
            break;
        /* Only keys that were crafted to have small hashes get this far. */
        if (round == 16) {
            compact(s, NULL, s->used - (size_t)wanted);
            break;
        }
        stack_rebuild(s);
    }
    s->gain = fmin(4, fmax(0.25, s->gain * sqrt(wanted / fmax(1, (double)s->used))));
    for (size_t c = 0; c < s->class_count; c++) {
        s->classes[c].requests *= 0.99;
        s->classes[c].bytes *= 0.99;
    }
}

void stack_sweep(stack *s, size_t class_count)
{
    size_t most = stack_most_capacity(s);
    /* Being exact is worth a few more sweeps. */
    if ((double)s->live > (s->thinned ? KEPT_SHARE : MOST_KEPT_SHARE) * (double)most)
        thin(s, most);
    else
        compact(s, NULL, 0);
    /* A sampled stack goes to its full size in few steps, as each leaves a hole in the heap. */
    size_t wanted = (s->settings.memory_bytes ? 8 : 3) * s->used + 1;
    size_t capacity = 2 * s->used < s->capacity ? s->capacity : wanted;
    stack_set_capacity(s, capacity < most ? capacity : most);
    stack_set_class_room(s, class_count);
    stack_rebuild(s);
}
