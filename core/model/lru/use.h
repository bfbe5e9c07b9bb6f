/* What the exact stack and the sampled one both take and give. */
#pragma once

#include "core/stream/request.h"

/* Consecutive requests that use the cache. */
typedef struct {
    size_t count;
    const request *requests;
    const int64_t *clock_us; /* never less than the one before */
    float *sizes;            /* the stack writes each request's OBJECT_SIZE() */
} stack_uses;

typedef struct {
    double own_bytes, shared_bytes; /* the depth among its class's objects, and among all */
    float gap_s;
} reuse_distance;

/* Requests and bytes. */
typedef double pair __attribute__((vector_size(16)));

typedef struct {
    pair weight, variance;
} estimate;

static inline pair pair_of(const request *r)
{
    return (pair){1, (double)(int64_t)r->bytes};
}

static inline void estimate_add(estimate *sum, estimate more)
{
    sum->weight += more.weight;
    sum->variance += more.variance;
}

/* The hash by which a stack knows an object. It is part of the saved state. */
static inline uint64_t stack_hash_of(const request *r)
{
    uint64_t hash = (r->key + r->class_id * 0x2545f4914f6cdd1du) * 0x9e3779b97f4a7c15u;
    return hash ^ hash >> 32;
}
