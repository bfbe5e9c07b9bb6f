/* When each sampled object was last used, in bounded memory.
 *
 * Sampling rates differ between windows and servers, so "not seen for an hour" means "not used for
 * an hour" only for an object that all of that hour's samples would have kept. Rates are rounded
 * down to fixed levels, and each class records since when each level has had no gap. To free
 * memory, the levels with the highest rates (the finest) drop their oldest objects. */
#pragma once

#include "core/base/hash_table.h"

/* Level 0 is SAMPLE_RATE_ALL, and the rate halves every four levels. */
enum { HISTORY_LEVELS = 128 };

double history_rate(unsigned level);
/* The finest level that a sample of this rate holds whole, or HISTORY_LEVELS if none. */
unsigned history_level_of_rate(double rate);
/* The coarsest level that has an object of this priority. */
unsigned history_level_of_priority(double priority);

#define HISTORY_NEVER INT64_MIN

typedef struct {
    uint64_t key;
    int64_t used_ms; /* HISTORY_NEVER if it is new */
    uint32_t class_number : 24, level : 8;
    uint16_t member, size_bits; /* of the last use: the low bits of each */
} history_slot;

typedef struct {
    HASH_TABLE(history_slot) objects;
    size_t most;
    /* For each class and level, the end of its latest gap, or HISTORY_NEVER if it had none. It is
     * never later at a coarser level. */
    int64_t (*kept_since_ms)[HISTORY_LEVELS];
    size_t class_count;
} history;

history history_new(size_t most_objects);
history history_copy(const history *h);
void history_free(history *h);

/* Adds a class, whose number is the count of those before it. */
void history_add_class(history *h);

/* Records that a class's levels finer than `level` have a gap that ends at `until_ms`. */
void history_add_gap(history *h, size_t class_number, unsigned level, int64_t until_ms);

/* Finds or adds a slot, which is valid until the next call. */
history_slot *history_slot_of(history *h, uint64_t key);

/* Drops objects if there are too many. Call it between windows. */
void history_trim(history *h, int64_t now_ms);
