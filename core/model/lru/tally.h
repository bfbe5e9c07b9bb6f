/* Counts the stack's verdicts, for each class, into the cells of a descriptor. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/lru/stack.h"

typedef struct tally tally;

/* `sample_size` is the most objects in each class's coordinated sample. */
tally *tally_new(size_t sample_size);
void tally_free(tally *t);
size_t tally_sample_size(const tally *t);

/* A use's log time is its clock less `offset_us`. */
void tally_add_uses(tally *t, const stack_batch *batch, int64_t offset_us);
void tally_add_uncacheable(tally *t, const request *r);

/* Whether the class has had a record since its last tally_finish(). */
bool tally_has(const tally *t, size_t class_id);

/* Fills in all that a class's requests tell of its descriptor, and starts that class again. */
void tally_finish(tally *t, size_t class_id, descriptor *d);
