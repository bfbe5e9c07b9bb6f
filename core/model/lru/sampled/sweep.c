/* What happens when the table is full: it is thinned.
 *
 * An object with D others of its class above it stays with the chance
 *     (k / D)^DECAY * (1 + size / the class's mean size),
 * or with any lower one that it has already survived. The top k are always kept. Each class has its
 * own k, so that a small class gets a curve too. */
#include "core/model/lru/sampled/internal.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* 1 gives tiers of equal size. Less spends more of the memory on old objects. */
#define DECAY 0.75
/* Shares of the table's slots. Past FULL_SHARE too many buckets spill. A higher KEPT_SHARE is a
 * little more accurate, and sweeps more often. */
#define FULL_SHARE 0.6
#define KEPT_SHARE 0.22
#define MOST_KEPT_SHARE 0.45

enum { LEAST_BUCKETS = 4096, MOST_ROUNDS = 16 };

size_t sampled_bucket_count(const sampled_settings *settings, size_t times)
{
    size_t bucket_bytes = sizeof(table_bucket) + times * TABLE_WAYS * sizeof(int64_t);
    return MAX((size_t)LEAST_BUCKETS, (size_t)settings->memory_bytes / bucket_bytes);
}

static bool fills(const sampled_stack *s, size_t bucket_count)
{
    return s->table.count + SAMPLED_BATCH >
           (size_t)(FULL_SHARE * TABLE_WAYS * (double)bucket_count);
}

bool sampled_is_full(const sampled_stack *s)
{
    return fills(s, s->table.bucket_count);
}

/* ---- Sweeping ---- */

static void lower(chance *c, chance other)
{
    *c = (chance){MIN(c->base, other.base), MIN(c->per_byte, other.per_byte)};
}

void sampled_gather_chances(sampled_stack *s)
{
    const epochs *e = s->epochs;
    for (sampled_class *c = s->classes; c < s->classes + s->class_count; c++)
        for (size_t at = 0; at < e->count; at++) {
            chance least = CHANCE_SURE;
            size_t end = MIN(e->list[at + 1].first_unit, s->swept_units);
            for (size_t unit = e->list[at].first_unit; unit < end; unit++)
                lower(&least, c->chances[unit]);
            c->chances[at] = least;
        }
}

typedef struct {
    sampled_stack *stack;
    uint32_t oldest_position;
} sweep;

static inline float chance_in_sweep(const sampled_stack *s, table_object object)
{
    size_t at = epochs_at(s->epochs, object.stamp & TABLE_POSITION_MASK);
    return chance_of(s->classes[table_class_of(object.id)].chances[at], object.size);
}

static size_t keep_sampled(void *context, table_object *objects, size_t count, uint16_t *staying)
{
    const sweep *w = context;
    sampled_stack *s = w->stack;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        staying[kept] = (uint16_t)i;
        kept += (table_sample_hash(objects[i].id) < chance_in_sweep(s, objects[i])) &
                ((objects[i].stamp & TABLE_POSITION_MASK) >= w->oldest_position);
    }
    for (size_t k = 0; k < kept; k++) {
        table_object *object = &objects[staying[k]];
        uint32_t position = object->stamp & TABLE_POSITION_MASK;
        float inverse_chance = 1 / chance_in_sweep(s, *object);
        s->classes[table_class_of(object->id)].objects += inverse_chance;
        epochs_add(s->epochs, position, table_class_of(object->id), object->size * inverse_chance);
        object->stamp += epochs_renumbered(s->epochs, position) - position;
    }
    return kept;
}

void sampled_find_mean_sizes(sampled_stack *s)
{
    for (size_t id = 0; id < s->class_count; id++) {
        double bytes = 0;
        for (size_t at = 0; at < s->epochs->count; at++)
            bytes += epochs_row(s->epochs, id)[at];
        s->classes[id].mean_size = (float)fmax(1, bytes / fmax(1, s->classes[id].objects));
    }
}

void sampled_sweep(sampled_stack *s, uint32_t oldest_position)
{
    /* The last epoch is still growing, and what it gains will not have been thinned. */
    uint32_t last = (uint32_t)s->epochs->count - 1;
    for (sampled_class *c = s->classes; c < s->classes + s->class_count; c++) {
        c->chances[last] = CHANCE_SURE;
        c->objects = 0;
    }
    epochs_clear(s->epochs);
    table_sweep(&s->table, keep_sampled, &(sweep){s, oldest_position});
    epochs_renumber(s->epochs);
    s->next_position = s->epochs->next;
    s->swept_units = last;
    sampled_find_mean_sizes(s);
}

/* ---- Choosing the chances ---- */

/* One class's part in a thinning. */
typedef struct {
    double share, top;
} thinning;

/* How many of `objects` stay, roughly: the integral of min(1, 2 (top / D)^DECAY). */
static double expected_to_stay(double top, double objects)
{
    double sure = top * pow(2, 1 / DECAY);
    return objects <= sure ? objects
                           : sure + sure * (pow(objects / sure, 1 - DECAY) - 1) / (1 - DECAY);
}

/* Gives each class a k in step with the square root of its share of the objects and the bytes:
 * between what is best for the whole cache's curve, and equal error for all classes. */
static void divide_slots(const sampled_stack *s, thinning *plan, double wanted)
{
    double objects = 1, bytes = 1;
    for (size_t c = 0; c < s->class_count; c++) {
        objects += fmax(0, s->classes[c].objects);
        bytes += fmax(0, s->classes[c].objects) * s->classes[c].mean_size;
    }
    for (size_t c = 0; c < s->class_count; c++)
        plan[c].share =
            sqrt(fmax(0, s->classes[c].objects) * (1 / objects + s->classes[c].mean_size / bytes) +
                 1e-4);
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

void sampled_lower_chance(sampled_class *c, size_t at, float base)
{
    base = MAX(base, LEAST_CHANCE);
    lower(&c->chances[at], (chance){base, base / c->mean_size});
    lower(&c->floor, c->chances[at]);
    lower(&c->floor_lately, c->chances[at]);
}

/* Of the epochs from `first` on. The earlier ones are about to be emptied. */
static void lower_chances(sampled_stack *s, size_t class_id, const thinning *plan, size_t first)
{
    sampled_class *c = &s->classes[class_id];
    const double *bytes = epochs_row(s->epochs, class_id);
    double above = 0;
    for (size_t at = s->epochs->count; at-- > first; above += bytes[at] / c->mean_size)
        if (above > plan->top)
            sampled_lower_chance(c, at, (float)pow(plan->top / above, DECAY));
    for (size_t at = 0; at < first; at++)
        c->chances[at] = CHANCE_SURE;
}

/* Raises each class's floor to the lowest chance that was used in the last one or two horizons. */
static void age_floors(sampled_stack *s, int64_t now_us)
{
    if ((double)(now_us - s->floors_since_us) < s->settings.horizon_s * US_PER_S)
        return;
    s->floors_since_us = now_us;
    for (sampled_class *c = s->classes; c < s->classes + s->class_count; c++) {
        c->floor = c->floor_lately;
        c->floor_lately = CHANCE_SURE;
    }
}

static void thin(sampled_stack *s, double slots)
{
    const epochs *e = s->epochs;
    int64_t now_us = e->list[e->count - 1].until_us;
    int64_t oldest_us = now_us - (int64_t)(s->settings.horizon_s * US_PER_S);
    size_t first = BISECT(at, 0, e->count, e->list[at].until_us >= oldest_us);
    double wanted = KEPT_SHARE * slots;
    AUTO_FREE thinning *plan = mem_array(s->class_count, sizeof *plan);
    age_floors(s, now_us);
    sampled_find_mean_sizes(s);
    for (int round = 0; !round || (double)s->table.count > MOST_KEPT_SHARE * slots; round++) {
        /* Only keys that were crafted to have small hashes get this far. */
        if (round >= MOST_ROUNDS)
            first = (first + e->count) / 2;
        divide_slots(s, plan, ldexp(wanted * s->gain, -round));
        for (size_t c = 0; c < s->class_count; c++)
            lower_chances(s, c, &plan[c], first);
        sampled_sweep(s, e->list[first].first_unit << EPOCH_UNIT_BITS);
    }
    s->gain = fmin(4, fmax(0.25, s->gain * sqrt(wanted / fmax(1, (double)s->table.count))));
}

void sampled_make_room(sampled_stack *s)
{
    size_t times = (size_t) !!s->table.times_us[TABLE_USED] + !!s->table.times_us[TABLE_FETCHED];
    size_t bucket_count = sampled_bucket_count(&s->settings, times);
    sampled_gather_chances(s);
    if (fills(s, bucket_count))
        thin(s, (double)(bucket_count * TABLE_WAYS));
    else
        sampled_sweep(s, 0);
    if (bucket_count != s->table.bucket_count)
        table_resize(&s->table, bucket_count);
}
