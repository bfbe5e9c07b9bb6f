#include "collector/calculus/merge/history.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/descriptor/grid.h"
#include "core/descriptor/sample.h"

enum { LEVELS_PER_OCTAVE = 4, FIRST_CAPACITY = 1024 };

double history_rate(unsigned level)
{
    static const double within[LEVELS_PER_OCTAVE] = {1, 0.8408964152537145, M_SQRT1_2,
                                                     0.5946035575013605};
    return SAMPLE_RATE_ALL * within[level % LEVELS_PER_OCTAVE] /
           (double)(INT64_C(1) << level / LEVELS_PER_OCTAVE);
}

unsigned history_level_of_rate(double rate)
{
    if (rate < history_rate(HISTORY_LEVELS - 1))
        return HISTORY_LEVELS;
    unsigned level = rate < 1 ? LEVELS_PER_OCTAVE * (unsigned)-ilogb(rate) : 0;
    while (history_rate(level) > rate)
        level++;
    return level;
}

unsigned history_level_of_priority(double priority)
{
    unsigned above = history_level_of_rate(priority);
    return above ? above - 1 : 0;
}

history history_new(size_t most_objects)
{
    history h = {.most = most_objects};
    HASH_REBUILD(&h.objects, FIRST_CAPACITY, NULL, NULL);
    return h;
}

history history_copy(const history *h)
{
    history copy = *h;
    copy.objects.slots = mem_copy(h->objects.slots, h->objects.slot_count, sizeof(history_slot));
    copy.kept_since_ms = mem_copy(h->kept_since_ms, h->class_count, sizeof *h->kept_since_ms);
    return copy;
}

void history_free(history *h)
{
    HASH_FREE(&h->objects);
    free(h->kept_since_ms);
}

void history_add_class(history *h)
{
    h->kept_since_ms = mem_resize(h->kept_since_ms, h->class_count + 1, sizeof *h->kept_since_ms);
    for (unsigned level = 0; level < HISTORY_LEVELS; level++)
        h->kept_since_ms[h->class_count][level] = HISTORY_NEVER;
    h->class_count++;
}

void history_add_gap(history *h, size_t class_number, unsigned level, int64_t until_ms)
{
    int64_t *since_ms = h->kept_since_ms[class_number];
    while (level--)
        since_ms[level] = since_ms[level] < until_ms ? until_ms : since_ms[level];
}

static bool is_kept(void *object, void *context)
{
    const history_slot *slot = object;
    return slot->used_ms != HISTORY_NEVER &&
           slot->used_ms >= ((history *)context)->kept_since_ms[slot->class_number][slot->level];
}

/* Leaves out what no level can use any more, and leaves the table at most three-eighths full. */
static void rebuild(history *h)
{
    size_t kept = 0, capacity = FIRST_CAPACITY;
    HASH_EACH (slot, &h->objects)
        kept += is_kept(slot, h);
    while (capacity / 8 * 3 < kept)
        capacity *= 2;
    HASH_REBUILD(&h->objects, capacity, is_kept, h);
}

history_slot *history_slot_of(history *h, uint64_t key)
{
    if (h->objects.count >= h->objects.slot_count / 4 * 3)
        rebuild(h);
    size_t known = h->objects.count;
    history_slot *slot = HASH_AT(&h->objects, key);
    if (h->objects.count > known)
        slot->used_ms = HISTORY_NEVER;
    return slot;
}

/* Ages in whole seconds, two cells an octave. */
enum { AGE_BITS = 1, AGES = 64 };

typedef struct {
    uint32_t objects[HISTORY_LEVELS][AGES]; /* by their coarsest level */
} age_counts;

/* Lets each level keep its `quota` newest objects, and counts all that would then be left. */
static size_t apply_quota(history *h, size_t class_number, const age_counts *c, size_t quota,
                          const int64_t *now_ms)
{
    size_t in_level[AGES] = {0}, left = 0;
    for (unsigned level = HISTORY_LEVELS; level--;) {
        size_t newer = 0;
        unsigned age = 0;
        for (unsigned a = 0; a < AGES; a++)
            in_level[a] += c->objects[level][a];
        for (; age < AGES && (newer += in_level[age]) <= quota; age++)
            left += c->objects[level][age];
        if (now_ms && age < AGES)
            history_add_gap(h, class_number, level + 1,
                            *now_ms - (int64_t)(1000 * grid_bottom(age, AGE_BITS)));
    }
    return left;
}

void history_trim(history *h, int64_t now_ms)
{
    if (h->objects.count < h->most)
        return;
    age_counts *classes = mem_array(h->class_count, sizeof *classes);
    HASH_EACH (slot, &h->objects) {
        if (is_kept(slot, h)) {
            unsigned age = grid_cell((double)(now_ms - slot->used_ms) / 1000, AGE_BITS, AGES);
            classes[slot->class_number].objects[slot->level][age]++;
        }
    }
    size_t quota = 2 * h->most, left;
    do {
        quota = quota / 4 * 3;
        left = 0;
        for (size_t i = 0; i < h->class_count; i++)
            left += apply_quota(h, i, &classes[i], quota, NULL);
    } while (left > h->most / 2);
    for (size_t i = 0; i < h->class_count; i++)
        apply_quota(h, i, &classes[i], quota, &now_ms);
    free(classes);
    rebuild(h);
}
