#include "core/model/sample/key_sampler.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

static uint32_t *place_of(const key_sampler *p, uint64_t key)
{
    size_t mask = 2 * p->room - 1, at = key & mask;
    while (p->index[at] && p->sample.entries[p->index[at] - 1].key != key)
        at = (at + 1) & mask;
    return &p->index[at];
}

static void make_room(key_sampler *p)
{
    if (p->room < 2 * p->most) {
        p->room = p->room ? 2 * p->room : 64;
        p->sample.entries = mem_resize(p->sample.entries, p->room, sizeof *p->sample.entries);
    } else {
        sample_limit(&p->sample, p->most);
    }
    free(p->index);
    p->index = mem_array(2 * p->room, sizeof *p->index);
    for (size_t i = 0; i < p->sample.count; i++)
        *place_of(p, p->sample.entries[i].key) = (uint32_t)i + 1;
}

void key_sampler_take(key_sampler *p, const sample_entry *use)
{
    if (p->sample.count == p->room)
        make_room(p);
    uint32_t *place = place_of(p, use->key);
    if (*place) {
        sample_entry_add(&p->sample.entries[*place - 1], use);
    } else if (sample_priority(use->key, use->size) < p->sample.rate) {
        p->sample.entries[p->sample.count++] = *use;
        *place = (uint32_t)p->sample.count;
    }
}

key_sample key_sampler_finish(key_sampler *p)
{
    sample_limit(&p->sample, p->most);
    sample_tidy(&p->sample);
    key_sample done = p->sample;
    done.entries = mem_resize(done.entries, done.count, sizeof *done.entries);
    free(p->index);
    /* Starting near the last rate saves cutting the next sample again and again. */
    double rate = done.rate * 1.9 * (double)p->most / fmax(0.01, (double)done.count);
    *p = (key_sampler){p->most, {.rate = fmin(SAMPLE_RATE_ALL, rate)}};
    return done;
}

void key_sampler_clear(key_sampler *p)
{
    free(p->index);
    free(p->sample.entries);
}
