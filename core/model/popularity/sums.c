#include "core/model/popularity/sums.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/random.h"

sums sums_with_slots(size_t slot_count)
{
    sums t = {mem_resize(NULL, slot_count, sizeof *t.slots), slot_count};
    memset(t.slots, 0xff, slot_count * sizeof *t.slots);
    return t;
}

static sums_slot *find(const sums *t, uint64_t key)
{
    size_t i = random_scale(random_mix(key), t->slot_count);
    while (t->slots[i].key != key && t->slots[i].key != SUMS_NO_KEY)
        i = i + 1 == t->slot_count ? 0 : i + 1;
    return &t->slots[i];
}

double *sums_at(sums *t, uint64_t key)
{
    if (t->count >= t->slot_count / 4 * 3) {
        sums larger = sums_with_slots(2 * t->slot_count + 64);
        for (size_t i = 0; i < t->slot_count; i++)
            if (t->slots[i].key != SUMS_NO_KEY)
                *find(&larger, t->slots[i].key) = t->slots[i];
        larger.count = t->count;
        free(t->slots);
        *t = larger;
    }
    sums_slot *slot = find(t, key);
    if (slot->key == SUMS_NO_KEY) {
        *slot = (sums_slot){key, 0};
        t->count++;
    }
    return &slot->value;
}

void sums_free(sums *t)
{
    free(t->slots);
    *t = (sums){0};
}
