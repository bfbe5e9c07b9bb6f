/* A number for each 64-bit key, in an open-addressed table that grows. A zeroed one is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define SUMS_NO_KEY UINT64_MAX

typedef struct {
    uint64_t key; /* SUMS_NO_KEY in a free slot */
    double value;
} sums_slot;

typedef struct {
    sums_slot *slots;
    size_t slot_count, count;
} sums;

/* An empty one that does not grow until three quarters of its slots are used. */
sums sums_with_slots(size_t slot_count);

/* The key's number, which starts as 0. The address holds until the next call. */
double *sums_at(sums *t, uint64_t key);

void sums_free(sums *t);
