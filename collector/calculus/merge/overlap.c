#include "collector/calculus/merge/overlap.h"

#include <math.h>

/* Enough to know a share to about a point. */
enum { MOST_OBJECTS = 8192 };

void overlap_add(key_sample *catalogue, const descriptor *d)
{
    if (d->total.requests <= 0)
        return;
    sample_join(catalogue, &d->sample);
    sample_limit(catalogue, MOST_OBJECTS);
}

/* Counts the objects that an entry stands for, if a sample of this rate has it. */
static bool count(volume *into, const sample_entry *e, double rate)
{
    bool kept = sample_priority(e->key, e->size) < rate;
    if (kept)
        volume_add(into, (volume){1, (double)e->size}, 1 / sample_chance(rate, e->size));
    return kept;
}

overlap overlap_of(const key_sample *first, const key_sample *second)
{
    overlap o = {0};
    double rate = fmin(first->rate, second->rate);
    for (size_t k = 0; k < second->count; k++)
        count(&o.second, &second->entries[k], rate);
    for (size_t i = 0, k = 0; i < first->count; i++) {
        const sample_entry *e = &first->entries[i];
        count(&o.first, e, rate);
        while (k < second->count && second->entries[k].key < e->key)
            k++;
        /* Where the two logged different sizes, both samples have it only if the smaller does. */
        if (k < second->count && second->entries[k].key == e->key)
            o.sampled_both +=
                count(&o.both, e->size < second->entries[k].size ? e : &second->entries[k], rate);
    }
    o.both.requests = fmin(o.both.requests, fmin(o.first.requests, o.second.requests));
    o.both.bytes = fmin(o.both.bytes, fmin(o.first.bytes, o.second.bytes));
    return o;
}

bool overlap_is_shared(overlap o)
{
    return o.both.requests > OVERLAP_SHARED_ABOVE * fmin(o.first.requests, o.second.requests) ||
           o.both.bytes > OVERLAP_SHARED_ABOVE * fmin(o.first.bytes, o.second.bytes);
}
