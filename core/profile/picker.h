/* Keeps one class's coordinated sample as its requests go by, in bounded memory. */
#pragma once

#include "core/descriptor/sample.h"

/* Set `most` and `sample.rate`, and zero the rest. */
typedef struct {
    size_t most;
    key_sample sample; /* in no order, and up to twice `most` */
    uint32_t *index;   /* by key: an entry's number plus one */
    size_t room;
} picker;

void picker_take(picker *p, const sample_entry *use);

/* `key` is the whole hash. */
static inline void picker_offer(picker *p, uint64_t key, uint64_t size, int64_t time_us)
{
    key >>= 64 - SAMPLE_KEY_BITS;
    if (__builtin_expect(sample_priority(key, size) < p->sample.rate, 0))
        picker_take(p, &(sample_entry){key, size, time_us / 1000, time_us / 1000, 1});
}

/* Hands over the sample, and starts the next. */
key_sample picker_finish(picker *p);

void picker_clear(picker *p);
