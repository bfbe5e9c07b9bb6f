/* Keeps one class's coordinated sample as its requests go by, in bounded memory. */
#pragma once

#include <stdbool.h>

#include "core/descriptor/sample.h"

/* Set `most` and `sample.rate`, and zero the rest. */
typedef struct {
    size_t most;
    key_sample sample; /* in no order, and up to twice `most` */
    uint32_t *index;   /* by key: an entry's number plus one */
    size_t room;
} key_sampler;

void key_sampler_take(key_sampler *p, const sample_entry *use);

/* A quick test, on the whole hash, that passes all that key_sampler_take() would keep. */
static inline bool key_sampler_may_want(const key_sampler *p, uint64_t hash, float size)
{
    return (double)(int64_t)(hash >> 24) <
           p->sample.rate * ((double)size + 262145) * (0x1p39 / 262144);
}

/* Hands over the sample, and starts the next. */
key_sample key_sampler_finish(key_sampler *p);

void key_sampler_clear(key_sampler *p);
