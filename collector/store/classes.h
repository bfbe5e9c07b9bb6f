/* Each class's traffic and logged hits. They are kept packed beside each summary. */
#pragma once

#include "core/descriptor/snapshot.h"

enum { CLASS_SUMS_STORED = 64 };

typedef struct {
    char *name;
    volume total, observed, observed_hits; /* as in a descriptor */
} class_sum;

/* In order of name. Zeroed, it is empty. */
typedef struct {
    class_sum *items;
    size_t count;
} class_sums;

void class_sums_add(class_sums *into, const class_sum *more);
void class_sums_add_packed(class_sums *into, const buffer *packed);
/* NULL if there is no such class. */
const class_sum *class_sums_find(const class_sums *sums, const char *name);
/* Drops all but the `most` that have the most bytes. */
void class_sums_keep_largest(class_sums *sums, size_t most);
void class_sums_clear(class_sums *sums);

/* Appends the CLASS_SUMS_STORED largest to `out`, and clears `sums`. As stored, each is its name, a
 * zero byte, and its six numbers as doubles with the lowest byte first. */
void class_sums_pack(class_sums *sums, buffer *out);
void class_sums_pack_snapshot(const snapshot *s, buffer *out);
